# Earthquakes on the San Jacinto fault (SCEDC QTM catalogue), split as in EarthquakeNPP.
defaults:
  - default

path: ${data_dir}/events/quakes_san_jacinto.csv
columns:
  mark: magnitude
bounds: [-117, 33, -116, 34]
start: "2008-01-01"
train_start: "2009-01-01"
val_start: "2014-01-01"
test_start: "2016-01-01"
end: "2018-01-01"
resolution:
  days: 0
  km: 0
