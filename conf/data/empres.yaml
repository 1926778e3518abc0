# Your own export from FAO EMPRES-i, as downloaded: data=empres data.path=FILE
defaults:
  - default

path: ""  # required
columns:
  time: observation date
  x: longitude
  y: latitude
time_format: day_first
resolution:
  days: 1
