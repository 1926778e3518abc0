paths: []  # rasters or vector files, stacked as channels; FILE:VARIABLE and rain_*.tif work
size: 120  # pixels on the longer side of the model's grid
fine_size: null  # the most pixels on a layer's longer side; default: what it and the records support
exposure: null  # a known density, such as population, that multiplies the intensity
mask: null  # events occur only where this raster is non-zero, or inside these polygons
exclude: null  # events never occur where this raster is non-zero, or inside these polygons
crs: null  # for files that have none
bounds: null  # [west,south,east,north], for pictures that do not say where they lie
classes: []  # files whose values are classes, where that is not recognised
continuous: []  # files whose values are amounts, though they look like classes
monthly: []  # files whose twelve undated bands are January to December
