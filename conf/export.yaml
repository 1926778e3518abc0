defaults:
  - run
  - _self_

checkpoint: ???  # a file, or a run's folder for its final.ckpt
keep_events: false  # true copies the history too
