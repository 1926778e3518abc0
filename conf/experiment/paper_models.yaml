# @package _global_
# For `compare`: Tables 2, 3 and 5 of the ConvHawkes paper, and the multiscale model.
model: {response: false, gate: false}  # the paper's: an encoder alone reads the rasters
compare:
  models: [hpp, rmtpp, hawkes, dmpp, convhawkes, multiscale]
