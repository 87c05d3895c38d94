"""Deconvolution of photon counts, with first- and second-order smoothing."""

from .filter import deconvolve

__all__ = ["deconvolve"]
