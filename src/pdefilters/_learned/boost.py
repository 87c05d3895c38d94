"""How a strength above 1 makes the network remove more than it was trained to."""

from typing import NamedTuple

#: The largest strength. Far below it, nothing is left of an image but its coarsest shading.
STRONGEST = 1000


class Boost(NamedTuple):
    """Three factors, of which at most one is above 1."""

    #: On the noise that the network is told.
    noise: float = 1.0
    #: On the thresholds of its conductances. Its steps overshoot from about 1.5 on.
    thresholds: float = 1.0
    #: What a blind network cannot do safely, and leaves to a smoothing of its result.
    left_over: float = 1.0

    @classmethod
    def of(cls, strength: float, weights: object, told: bool) -> "Boost":
        """Return the factors for a strength; all 1 up to a strength of 1."""
        strength = float(max(strength, 1))
        if weights == "general-1":  # so that its recipes replay as they were
            return cls(thresholds=strength)
        return cls(noise=strength) if told else cls(left_over=strength)
