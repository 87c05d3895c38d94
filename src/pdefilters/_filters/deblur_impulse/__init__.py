"""Two-phase deblurring under impulse noise."""

from .filter import deblur_impulse

__all__ = ["deblur_impulse"]
