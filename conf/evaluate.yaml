defaults:
  - run
  - _self_

checkpoint: ???  # a file or a run's folder, for its best.ckpt; or [a,b,...] to rank several
events: null  # a file that replaces the history
device: cpu  # or cuda
horizon: null  # of the forecasts tested: days, or such as 1M; default: a week, or one bin
origins: 40  # the most times in the test period to forecast from
paths: 200  # simulations behind the number test, at least 200
