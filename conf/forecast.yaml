defaults:
  - run
  - _self_

checkpoint: ???  # a file, or a run's folder for its final.ckpt
horizon: ???  # how far ahead: days, or a length such as 12h, 1W or 3M
step: null  # days, or such as 1M: also forecast each period of this length, in periods.csv
start: null  # when it begins; default: the end of the history
events: null  # a file that replaces the history
images: null  # rasters that replace the trained ones, such as future images
device: cpu  # or cuda
paths: 1000  # simulations behind the intervals
quantiles: [0.05, 0.5, 0.95]  # probabilities to report, beside 0.05 and 0.95
bounds: null  # [west,south,east,north]: count only this box
region: null  # a polygon file: count only this area
areas: null  # a polygon file: also write areas.csv and areas.geojson
area_name: null  # its column of names; default: one with a usual name
title: null  # of the page and picture; default: the period
noun: events  # what the page calls them, such as cases
show_events: true  # false keeps the places of recent events out of forecast.html
tiles:  # the street map that a reader of forecast.html may turn on
  url: https://tile.openstreetmap.org/{z}/{x}/{y}.png  # null offers none
  credit: © OpenStreetMap contributors  # shown with it
csep: false  # also write catalogs.csv, one simulated catalogue a path, for pyCSEP
fine: false  # also write forecast_fine.tif, the mean on the pixels of the finest raster
hub: false  # also write hub.csv, 23 quantiles in the hubverse's format
