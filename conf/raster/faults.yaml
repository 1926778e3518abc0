# Active faults (GEM Foundation).
defaults:
  - default

paths:
  - ${data_dir}/rasters/faults_california_japan.gpkg
