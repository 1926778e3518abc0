defaults:
  - encoder: cnn
  - _self_

name: multiscale
response: true  # response curves of each layer, at its own resolution, on the whole intensity
gate: null  # keep the encoder only if it helps in cross-validation; default: true for cnn alone
weight_decay: 8.0  # precision of the normal prior on the encoder's weights
smoothness: 1.0  # how alike neighbouring scales are expected to be
rate_ratio: 4.0  # between neighbouring decay rates
width_ratio: 2.2  # between neighbouring widths
mark_levels: 4  # kernels over the parent's mark; 1 ignores marks
crowding_levels: 5  # kernels over how close the parent came to earlier events; 1 ignores it
density: true  # a background that follows where events have been
calendar: true  # hour, weekday and month, where the data show them
forecast: horizon  # by the pretrained networks; branching rolls the intensity forward
table_size: 150000000  # precomputed values kept, 4 bytes each
compiled: true  # false takes the pure-torch path on the CPU too
