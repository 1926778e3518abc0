# Earthquakes around Japan, 1990-2019 (USGS).
defaults:
  - default

path: ${data_dir}/events/quakes_japan.csv
columns:
  mark: magnitude
bounds: [122, 22, 150, 46]
start: "1990-01-01"
train_start: "1992-01-01"
val_start: "2007-01-01"
test_start: "2011-01-01"
end: "2020-01-01"
resolution:
  days: 0
  km: 0
