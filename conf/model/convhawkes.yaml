defaults:
  - hawkes
  - encoder: cnn
  - _self_

name: convhawkes
response: true  # response curves of each layer, at its own resolution, on the whole intensity
gate: null  # keep the encoder only if it helps in cross-validation; default: true for cnn alone
weight_decay: 1.0  # precision of the normal prior on the encoder's weights
basis: pixel  # or gaussian: how the encoder's output becomes a function of place
basis_width: 0.7  # of the gaussian basis, in pixels
