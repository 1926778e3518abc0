# Each process takes its own stretch of the training period.
defaults:
  - cpu
  - _self_

strategy: ddp
devices: 2
