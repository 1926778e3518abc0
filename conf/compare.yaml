defaults:
  - _self_
  - train

compare:
  seeds: 3  # runs of each variant, from seed upward
  models: []  # names; each is a variant
  variants: {}  # label: the settings that it changes
  each_raster: false  # a variant for each of raster.paths alone, and one for all
  sweeps: []  # {setting: model.encoder.layers, values: [1, 2]}, one setting at a time
