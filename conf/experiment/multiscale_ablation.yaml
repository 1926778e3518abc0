# @package _global_
# For `compare`: the multiscale model without each of its parts, then with each raster.
defaults:
  - override /model: multiscale

compare:
  variants:
    no raster: {raster: {paths: []}}
    one kernel (Hawkes): {raster: {paths: []}, model: {name: hawkes}}
    no marks: {raster: {paths: []}, model: {mark_levels: 1}}
    no crowding: {raster: {paths: []}, model: {crowding_levels: 1}}
    flat background: {raster: {paths: []}, model: {density: false}}
    no calendar: {raster: {paths: []}, model: {calendar: false}}
  each_raster: true
