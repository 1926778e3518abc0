# The ConvHawkes paper's recipe.
defaults:
  - auto
  - _self_

name: adam
lr: 0.002
batch_size: 256
patience: 10
