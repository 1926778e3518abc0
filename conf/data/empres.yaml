# Your own export from FAO EMPRES-i, as downloaded: data=empres data.path=FILE
defaults:
  - default

path: ""  # required
columns:
  time: observation date
  x: longitude
  y: latitude
  id: event id  # an outbreak has a row for each species
optional: [event id]
time_format: day_first
resolution:
  days: 1
