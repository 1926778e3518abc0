# What every verb takes.
defaults:
  - _self_
  - override /hydra/job_logging: none
  - override /hydra/hydra_logging: none

out: null  # the run's folder; default: a new one under checkpoints/
seed: 0  # fixes all randomness
data_dir: data  # where the data and experiment configs look for their files
plugins: []  # Python files or modules that register your own models, encoders and kernels
limits:
  grid_pixels: 16777216
  cell_bins: 200000000
  cell_pairs: 100000000
  nodes: 50000
  simulated_events: 20000000
  table_values: 3000000000
  expanded_bytes: 2147483648  # what compressed files may expand to
  nested_levels: 32  # of JSON, XML and archives

hydra:
  output_subdir: null
  run:
    dir: .
