defaults:
  - run
  - _self_

# With neither of these two, a simulated town is fitted and used.
checkpoint: null  # of model=network
network: null  # a JSON file of nodes, background, branching, decay, state and cost
events: null  # a file that replaces the checkpoint's history
start: null  # when the intervention begins; default: the end of the history
budget: 0.3  # share of the cost of all nodes
survival: 0.1  # p: the chance that a past event at a chosen node can still trigger others
damping: 0.75  # gamma: the share of a chosen node's background that remains
horizon: 30.0  # days, or a length such as 4W
objective: count  # count: events within the horizon; rate: events a day at its end
costs: null  # a table of node and cost; default: 1 plus the node's past events
cost_unit: null  # what costs are counted in, such as hours
require: []  # nodes that must be chosen
bar: []  # nodes that must not be
refits: 20  # bootstrap refits of a checkpoint; 0 for none
data:
  decimal: null  # point or comma, for costs that could be read either way
  encoding: null  # of the costs; default: detected
  areas: null  # polygons for the map; default: those given to train
  area_name: null  # their column of node names
