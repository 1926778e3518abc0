defaults:
  - run
  - _self_

checkpoint: ???
horizon: ???  # days
start: null  # default: the end of the history
events: null  # a file that replaces the history
images: null  # rasters that replace the trained ones, such as future images
device: cpu
paths: 1000  # simulations behind the intervals
quantiles: [0.05, 0.5, 0.95]
bounds: null  # [west,south,east,north]: count only this box
region: null  # a polygon file: count only this area
csep: false  # also write catalogs.csv, one simulated catalogue a path, for pyCSEP
fine: false  # also write forecast_fine.tif, the mean on the pixels of the finest raster
