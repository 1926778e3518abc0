# Your own copy of the UCDP Georeferenced Event Dataset: data=ucdp data.path=FILE
defaults:
  - default

path: ""  # required
columns:
  time: date_start
  x: longitude
  y: latitude
  until: date_end
  time_precision: date_prec
  place_precision: where_prec
optional: [date_end, date_prec, where_prec]
precision:
  days:  # for rows without a date_end
    "1": 1
    "2": 5
    "3": 7
    "4": 30  # the calendar month
    "5": 365  # the calendar year
  km:  # UCDP names kinds of area; these radii are rough
    "1": 0  # a known place
    "2": 25  # near one
    "3": 40  # a district
    "4": 100  # a province
    "5": 150  # a river, a border or a section of the country
    "6": 500  # the country
    "7": 500  # international waters or airspace
resolution:
  days: 1
