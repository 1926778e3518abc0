# Your own copy of the UCDP Georeferenced Event Dataset: data=ucdp data.path=FILE
defaults:
  - default

path: ""  # required
columns:
  time: date_start
  x: longitude
  y: latitude
resolution:
  days: 1
