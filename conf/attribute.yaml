defaults:
  - run
  - _self_
  - data: default

# Estimate & Score takes its score's name. The last four fit once, and weigh unknown events so.
method: posterior  # or ratio, lambda, probability, forward_backward, ssb; excluded, included, equal, oracle
hide: null  # a share of the known labels to hide, and score against; 0.1 for the simulation
top: null  # write only this many likeliest nodes for each event; default: all
candidates:
  column: null  # lists the nodes that an event may belong to; an empty cell allows all
  separator: ";"  # between the names in a cell
  sides: null  # between the sides in a node's name, such as " - "; a cell may then name a side
posterior:
  sweeps: 400  # of the Gibbs sampler, after its warm-up
  warmup: 100  # sweeps that are discarded
  location: true  # use the coordinates, if there are any
score:
  iterations: 100  # most rounds of estimating and scoring
  tolerance: 0.001  # stop when no weight moves by more than this
