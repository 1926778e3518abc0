# Armed conflict in Syria, 2016-19 (UCDP Georeferenced Event Dataset).
defaults:
  - default

path: ${data_dir}/events/conflict_syria.csv
columns:
  time: date_start
resolution:
  days: 1
  km: 2
