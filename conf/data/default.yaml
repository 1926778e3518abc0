path: null
columns:
  time: null
  x: null
  y: null
  point: null
  mark: null
  node: null
crs: null
bounds: null
region: null
start: null
end: null
where: null
train_start: null
val_start: null
test_start: null
resolution:
  days: null
  km: null
bin: null
