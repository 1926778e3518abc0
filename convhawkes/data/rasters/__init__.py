"""Rasters and vector files as channels on the model's grid. Start with `read_rasters`."""
