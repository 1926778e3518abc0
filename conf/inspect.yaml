# The settings of train, which are handed on to the command that inspect ends with.
defaults:
  - train
