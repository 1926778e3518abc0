defaults:
  - run
  - _self_

checkpoint: ???
horizon: ???  # days
start: null  # default: the end of the history
events: null  # a file that replaces the history
images: null  # rasters that replace the trained ones
device: cpu
noise:  # road models only
  detection: 1.0  # the chance that an event is recorded
  false_positives: 0.0  # mean false records in a cell and bin
