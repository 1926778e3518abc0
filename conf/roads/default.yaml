path: null  # .osm.pbf, .osm, OSMnx .graphml or any line file; `town` is the built-in one
cell_km: 0.25  # the side of a cell
cutoff_seconds: null  # cells further apart do not excite each other; unset: drive 180, walk 900
mode: drive  # or walk
distance: road  # or straight, to see whether the roads matter
crs: null  # of a line file; unset: its own, else the events'
columns:  # a line file's fields; usual names are recognised when unset
  kind: null  # the road's class
  speed: null  # its limit
  oneway: null  # yes, no or -1
speed_unit: kmh  # or mph, for speed limits that name no unit
speeds: null  # {class: km/h} for roads without a limit; 0 closes the class
default_kmh: 30.0  # for roads with neither a limit nor a known class
walk_kmh: 5.0  # with mode=walk
join_metres: 5.0  # a line file's loose ends join the lines this near
join_crossings: null  # join lines that cross with no shared vertex; unset: if the map needs it
snap_km: 0.5  # an event in a cell without roads moves to a road this near, or is left out
matrix: null  # a table between districts, square or as origin, destination and value; or [a list]
matrix_kind: seconds  # or km, adjacency or flow; one for each table
directed: null  # false makes each link run both ways; unset: so, if no trip could ever return
neighbours: null  # others that a district excites, nearest first; unset: 32, or 100,000 links in all
