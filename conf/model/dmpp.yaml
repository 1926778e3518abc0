defaults:
  - encoder: cnn
  - _self_

name: dmpp
weight_decay: 1.0  # precision of the normal prior on the network's weights
time_points: 20  # kernels along the training period
rank: 4  # maps that the time network mixes
forecast: branching  # rolls the intensity forward; horizon asks the pretrained networks
