# As `world`, with WorldPop's finer population, and roads.
defaults:
  - default

paths:
  - ${data_dir}/rasters/population_africa.tif
  - ${data_dir}/rasters/nightlights_world.tif
  - ${data_dir}/rasters/landcover_world.tif
  - ${data_dir}/rasters/temperature_world.tif
  - ${data_dir}/rasters/roads_africa.gpkg
