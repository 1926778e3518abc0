# Crime in Valencia, 2019 (R package stopp).
defaults:
  - default

path: ${data_dir}/events/crime_valencia.csv
crs: EPSG:25831
start: "2019-01-01"
end: "2020-01-01"
