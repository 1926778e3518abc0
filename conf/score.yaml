defaults:
  - run
  - _self_
  - data: default

forecast: ???  # a forecast's folder; for a track record, [several] or a pattern such as week_*
events: ???  # a file that runs past the period; read as in training, unless data.* says otherwise
