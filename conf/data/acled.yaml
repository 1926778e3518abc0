# Your own export from ACLED, as downloaded: data=acled data.path=FILE
defaults:
  - default

path: ""  # required
columns:
  time: event_date
  x: longitude
  y: latitude
  time_precision: time_precision
  place_precision: geo_precision
optional: [time_precision, geo_precision]
precision:
  days:
    "1": 1
    "2": 7
    "3": 30  # the calendar month
  km:  # ACLED names kinds of area; these radii are rough
    "1": 0  # a town
    "2": 25  # part of a region
    "3": 100  # a region
resolution:
  days: 1
