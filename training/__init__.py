"""Trains the network of `catpipe/recovery/finder/` on simulations alone. `python -m training` does it all."""
