defaults:
  - train
  - _self_

backtest:
  folds: 4  # origins; the last fold ends with the data
  horizon: 7  # bins forecast from each origin
  step: null  # bins between origins; default: the horizon
  paths: 500  # simulations behind each forecast
  hot_spot_share: 0.1  # the share of cells or districts that count as hot spots
  hot_spot_km2: null  # the hot spots' area for PAI and PEI*; default: that share of the whole
  quick: false  # fit once, before the first origin, instead of at every origin
