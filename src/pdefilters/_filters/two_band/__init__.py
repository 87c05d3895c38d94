"""Two-band wavelet diffusion (Shih, Liao and Lu)."""

from .denoise import denoise_two_band

__all__ = ["denoise_two_band"]
