defaults:
  - auto
  - _self_

name: em
