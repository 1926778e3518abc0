# @package _global_
# Monthly assaults in Chicago's police districts: fit 2010-17, validate on 2018, test on 2019.
defaults:
  - override /data: chicago
  - override /model: district

data:
  bin: 1M
  val_start: "2018-01-01"
  test_start: "2019-01-01"
