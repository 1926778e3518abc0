# @package _global_
# The 21 police areas of Los Angeles as a network.
defaults:
  - override /data: los_angeles
  - override /model: network
