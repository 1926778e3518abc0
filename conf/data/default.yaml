path: null  # a file, a list or a pattern such as events_*.csv; unset: built-in simulated events
columns:  # usual names are recognised when unset
  time: null  # a column, [date,clock], [year,week] or [year,month,day,hour,minute]
  x: null  # longitude or easting
  y: null  # latitude or northing
  point: null  # one column of WKT or "lat,lon", instead of x and y
  mark: null  # a numeric size, such as magnitude
  node: null  # a category, such as a district; empty cells are unknown
  type: null  # the kind of event, for kinds that trigger one another; never used unasked
  features: null  # further columns, numbers or categories, that shape each event's offspring
  count: null  # how many events a row stands for
  reported: null  # when each event became known, if later than it happened
  id: null  # rows that share it, and a time or place, are one event
  until: null  # the latest that each event may have happened
  time_precision: null  # the days within which each time is known, or codes for them
  place_precision: null  # the radius in km within which each place is known, or codes for it
optional: []  # columns named above that the file may lack
ignore: []  # columns to pass over without a word
cumulative: null  # whether the counts are running totals; unset: no, with a warning if they seem so
missing: unobserved  # or zero: what an empty count means, and a period that no district reported
time_format: null  # day_first, month_first, mmwr_week, unix_s, excel, ... or a pattern such as %d/%m/%Y
timezone: null  # of times that give none, such as America/Chicago; unset: taken as they stand
decimal: null  # point or comma, where 1,234 could be either
encoding: null  # unset: UTF-8, UTF-16 or Windows-1252
crs: null  # unset: the file's own, else EPSG:4326; planar for km
hemisphere: null  # such as W or SW: where all events lie, whatever their signs
bounds: null  # [west,south,east,north] in the file's coordinates; unset: the events' extent
region: null  # a polygon file, instead of bounds
start: null  # of the observation window
end: null  # itself not in the window
where: null  # a row filter, {column: [values]}
train_start: null  # earlier events are history only
val_start: null  # of the validation period; unset: 80/10/10 by count
test_start: null  # of the test period
resolution:  # how coarsely events were recorded; 0 for exact; unset: inferred
  days: null  # such as 1 for dates
  km: null  # such as 5 for the centres of towns
precision:  # what the codes in columns.time_precision and .place_precision mean, {code: size}
  days: null
  km: null
bin: null  # the time bin of count models: 1D, 6h, 1W, 1M
areas: null  # a polygon file with the nodes' outlines
area_name: null  # its field that holds their names
