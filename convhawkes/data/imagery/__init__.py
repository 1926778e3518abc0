"""The steps from raster and vector files to images."""
