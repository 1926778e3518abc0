"""Decay kernels in time and space, fast sums of them over events, and raster encoders."""
