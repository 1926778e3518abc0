# @package _global_
# The district model as Calatayud, Jornet, Platero and Mateu (2025) fit it. Its priors assume about
# ten events a month at the start, and its moving average makes every error look small.
defaults:
  - override /model: district

data:
  bin: 1M
model:
  moving_average: 12
  priors: paper
  two_stage: true
  seasons: []
  shocks: false
