name: network
kernel: gaussian  # in space; or two_width, power_law, or none to ignore the coordinates
bandwidth_km: null  # of the background's density; default: fitted
declustering: 0  # rounds of taking triggered events out of that density and refitting
l1: 0.0  # penalty, in nats, on the sum of the branching matrix
links: all  # who may trigger whom: all, own, or a table of source and target
