# @package _global_
# Weekly vehicle thefts (NYPD) on a raw extract of Midtown Manhattan (OpenStreetMap contributors).
defaults:
  - override /model: road

data:
  path: ${data_dir}/events/vehicle_thefts_new_york.csv
  columns:
    time: date_single
  bounds: [-74.014, 40.736, -73.963, 40.759]
  start: "2014-01-01"
  end: "2018-01-01"
  bin: 1W
roads:
  path: ${data_dir}/roads/midtown_manhattan.osm.pbf
