defaults:
  - run
  - _self_

checkpoint: ???
keep_events: false
