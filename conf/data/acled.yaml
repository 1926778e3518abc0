# Your own export from ACLED, as downloaded: data=acled data.path=FILE
defaults:
  - default

path: ""  # required
columns:
  time: event_date
  x: longitude
  y: latitude
resolution:
  days: 1
