defaults:
  - multiscale
  - history: mlp
  - _self_

name: neural
units: 128  # the history network's outputs, from which a linear layer makes the shifts
noise: 0.8  # added to its standardised inputs in training
shrinkage: 100.0  # nats of prior penalty on a mean squared shift of 1
