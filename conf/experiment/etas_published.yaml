# @package _global_
# EarthquakeNPP's published ETAS for San Jacinto, not refitted. `evaluate` gives its scores under
# test.whole_plane.
defaults:
  - override /data: san_jacinto
  - override /model: etas

data:
  crs: "+proj=longlat +R=6378100"  # the sphere on which the benchmark measures distances
model:
  mark_step: 0.1
  mark_origin: 1.0
  whole_plane: true
  start:
    log10_mu: -4.126678
    log10_k0: -3.478640
    log10_c: -4.388619
    log10_tau: 3.009628
    log10_d: -2.493899
    a: 1.256128
    omega: -0.181338
    gamma: 0.833517
    rho: 0.470075
trainer:
  max_epochs: 0
