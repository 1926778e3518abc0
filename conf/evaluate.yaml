defaults:
  - run
  - _self_

checkpoint: ???  # a file or a run's folder, for its best.ckpt; or [a,b,...] to rank several
events: null  # a file that replaces the history
device: cpu
paths: 200  # simulations behind the number test
