defaults:
  - run
  - _self_

checkpoint: ???
horizon: ???  # days
step: null  # days: also write periods.csv, the total in each period of this length
start: null  # default: the end of the history
events: null  # a file that replaces the history
images: null  # rasters that replace the trained ones, such as future images
device: cpu
paths: 1000  # simulations behind the intervals
quantiles: [0.05, 0.5, 0.95]
bounds: null  # [west,south,east,north]: count only this box
region: null  # a polygon file: count only this area
areas: null  # a polygon file: also write areas.csv and areas.geojson
area_name: null  # its column of names; default: one with a usual name
show_events: true  # false keeps the places of recent events out of forecast.html
tiles:  # the street map that a reader of forecast.html may turn on
  url: https://tile.openstreetmap.org/{z}/{x}/{y}.png  # null offers none
  credit: © OpenStreetMap contributors
csep: false  # also write catalogs.csv, one simulated catalogue a path, for pyCSEP
fine: false  # also write forecast_fine.tif, the mean on the pixels of the finest raster
