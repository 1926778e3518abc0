# Population (CIESIN GPW), night lights (NASA), land cover (GLCNMO) and temperature (WorldClim).
defaults:
  - default

paths:
  - ${data_dir}/rasters/population_world.tif
  - ${data_dir}/rasters/nightlights_world.tif
  - ${data_dir}/rasters/landcover_world.tif
  - ${data_dir}/rasters/temperature_world.tif
