"""The learned diffusion network, which both the noise estimator and `denoise_learned` run."""

from .boost import STRONGEST
from .diffusion import HALO_WORK, Diffusion, Law
from .network import NEWEST, WeightsName

__all__ = ["HALO_WORK", "NEWEST", "STRONGEST", "Diffusion", "Law", "WeightsName"]
