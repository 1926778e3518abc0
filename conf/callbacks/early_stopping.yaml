# Lightning's EarlyStopping, as a further rule beside optimizer.patience.
early_stopping:
  monitor: val/nll
  min_delta: 0.001
  patience: 3
