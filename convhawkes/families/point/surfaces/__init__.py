"""Non-negative functions of time and place: backgrounds, effects and raster factors."""
