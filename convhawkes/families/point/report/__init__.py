"""Whether the rasters helped a fitted model, and how."""
