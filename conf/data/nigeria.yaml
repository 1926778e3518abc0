# Armed conflict in Nigeria, 2010-19 (UCDP Georeferenced Event Dataset).
defaults:
  - default

path: ${data_dir}/events/conflict_nigeria.csv
columns:
  time: date_start
start: "2010-01-01"
resolution:
  days: 1
  km: 2
