# The road model with a small neural network of travel time as its kernel.
defaults:
  - road
  - _self_

name: road_neural
