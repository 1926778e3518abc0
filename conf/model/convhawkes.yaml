defaults:
  - hawkes
  - encoder: cnn
  - _self_

name: convhawkes
weight_decay: 1.0  # precision of the normal prior on the encoder's weights
basis: pixel  # or gaussian: how the encoder's output becomes a function of place
basis_width: 0.7  # of the gaussian basis, in pixels
