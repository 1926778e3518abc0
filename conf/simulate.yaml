defaults:
  - run
  - _self_

checkpoint: ???  # a file, or a run's folder for its final.ckpt
horizon: ???  # how far ahead: days, or a length such as 12h, 1W or 3M
start: null  # when it begins; default: the end of the history
events: null  # a file that replaces the history
images: null  # rasters that replace the trained ones
device: cpu  # or cuda
noise:  # road models only
  detection: 1.0  # the chance that an event is recorded
  false_positives: 0.0  # mean false records in a cell and bin
