# @package _global_
# For `compare`: the neural model with each built-in history network, against multiscale.
defaults:
  - override /model: multiscale

compare:
  variants:
    multiscale: {}
    mlp: {model: {name: neural, history: mlp}}
    gru: {model: {name: neural, history: gru}}
    attention: {model: {name: neural, history: attention}}
