# @package _global_
# For `compare`: Figure 4 of the ConvHawkes paper. Gains are over Hawkes.
model: {response: false, gate: false}  # the paper's: an encoder alone reads the rasters
compare:
  models: [hawkes]
  sweeps:
    - {setting: model.encoder.layers, values: [1, 2, 3, 4, 5]}
    - {setting: model.encoder.units, values: [1, 3, 5, 8]}
    - {setting: model.encoder.filter_size, values: [1, 3, 5]}
