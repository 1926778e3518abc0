defaults:
  - run
  - _self_
  - roads: default
  - data: default
  - raster: default
  - model: convhawkes
  - optimizer: auto
  - trainer: cpu
  - experiment: null

resume: null  # a run's folder, to continue it
