# Animal disease outbreaks in Europe, 2015-17 (FAO EMPRES-i).
defaults:
  - default

path: ${data_dir}/events/disease_empres.csv
columns:
  time: observationDate
bounds: [-10, 35, 45, 62]
start: "2015-01-01"
resolution:
  days: 1
  km: 1
