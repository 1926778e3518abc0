defaults:
  - run
  - _self_
  - roads: default
  - data: default
  - raster: default
  - model: convhawkes
  - optimizer: auto
  - trainer: cpu
  - logger: tensorboard
  - callbacks: null
  - experiment: null
  - search: null

resume: null  # a run's folder, to continue it
init_from: null  # a checkpoint or a run's folder, whose weights a new run starts from
refit: true  # train only: also fit on every event, and write final.ckpt
logger: {}  # by name, the arguments of each; choose several with logger=[tensorboard,csv]
callbacks: {}  # likewise
