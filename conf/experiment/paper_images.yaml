# @package _global_
# For `compare`: Table 4 of the ConvHawkes paper. Gains are over the model with no image.
model: {response: false, gate: false}  # the paper's: an encoder alone reads the rasters
compare:
  models: [hawkes]
  each_raster: true
