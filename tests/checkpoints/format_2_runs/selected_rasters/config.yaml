seed: 0
data_dir: data
plugins: []
limits:
  grid_pixels: 16777216
  cell_bins: 200000000
  cell_pairs: 100000000
  nodes: 50000
  simulated_events: 20000000
  table_values: 3000000000
  expanded_bytes: 2147483648
  nested_levels: 32
data:
  path: null
  columns:
    time: null
    x: null
    y: null
    point: null
    mark: null
    node: null
    count: null
    reported: null
    id: null
    until: null
    time_precision: null
    place_precision: null
  optional: []
  ignore: []
  cumulative: null
  time_format: null
  timezone: null
  decimal: null
  encoding: null
  crs: null
  hemisphere: null
  bounds: null
  region: null
  start: null
  end: 365.0
  where: null
  train_start: null
  val_start: null
  test_start: null
  resolution:
    days: null
    km: null
  precision:
    days: null
    km: null
  bin: null
  areas: null
  area_name: null
raster:
  paths: []
  size: 20
  crs: null
  bounds: null
  classes: []
  continuous: []
  monthly: []
  fine_size: null
  exposure: null
  mask: null
  exclude: null
roads:
  path: null
  cell_km: 0.25
  cutoff_seconds: null
  mode: drive
  distance: road
  crs: null
  columns:
    kind: null
    speed: null
    oneway: null
  speed_unit: kmh
  speeds: null
  default_kmh: 30.0
  walk_kmh: 5.0
  join_metres: 5.0
  join_crossings: null
  snap_km: 0.5
model:
  name: convhawkes
  encoder:
    name: cnn
    layers: 3
    units: 3
    filter_size: 3
  response: true
  gate: null
  temporal:
    name: exponential
  spatial:
    name: gaussian
  compiled: true
  weight_decay: 1.0
  basis: pixel
  basis_width: 0.7
optimizer:
  name: auto
  lr: null
  batch_size: null
  steps: 2
  patience: null
  tolerance: null
trainer:
  max_epochs: 1
  accelerator: cpu
  devices: 1
  num_nodes: 1
  strategy: auto
  progress_bar: false
logger:
  tensorboard: {}
callbacks: {}
init_from: null
refit: true
