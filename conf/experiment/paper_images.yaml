# @package _global_
# For `compare`: Table 4 of the ConvHawkes paper. Gains are over the model with no image.
compare:
  models: [hawkes]
  each_raster: true
