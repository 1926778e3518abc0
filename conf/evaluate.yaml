defaults:
  - run
  - _self_

checkpoint: ???  # one file, or [a,b,...] to rank several
events: null  # a file that replaces the history
device: cpu
paths: 200  # simulations behind the number test
