"""The records that readers hand to the models: events, counts, grids, clocks and rasters."""
