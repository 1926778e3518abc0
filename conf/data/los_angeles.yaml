# Crime reports of February 2024 and division polygons, from the Los Angeles Police Department.
defaults:
  - default
  - _self_

path: ${data_dir}/events/crime_los_angeles.csv
columns:
  time: [DATE OCC, TIME OCC]
  node: AREA NAME
resolution:
  days: 0.041666666666666664  # many reports give only the hour
  km: 0.2  # addresses are rounded to a block
areas: ${data_dir}/events/areas_los_angeles.geojson
area_name: APREC
