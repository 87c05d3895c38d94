"""Training the weights of `denoise_learned`; see `make train`."""
