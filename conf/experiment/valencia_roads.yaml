# @package _global_
# Daily crime in 250 m cells on Valencia's streets.
defaults:
  - override /data: valencia
  - override /model: road

data:
  bin: 1D
roads:
  path: ${data_dir}/roads/valencia.gpkg
