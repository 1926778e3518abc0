# Counts by cell or district, excited along roads or other links by exp(-beta * travel time).
name: road
kernel: null  # exponential, gaussian, power, uniform, neural or your own; unset: by the model's name
kernel_options: null  # keywords for the kernel, such as {units: 32}
monotone: true  # the neural kernel never rises with travel time
likelihood: negbin  # or poisson
lags: 14  # bins that an event goes on exciting; 0 leaves the baseline alone
lag_decay: 0.3  # per bin, of the lag kernel before any learning
lag_weights: null  # a fixed lag kernel of your own, in place of the three other lag settings
learn_lags: true  # false keeps lag_decay's shape
shrinkage: null  # events that the prior on a baseline is worth; unset: learned, or 2 if epidemic
smooth: true  # shrink each street cell toward the rate of those around it
weekday: true  # weekday effects, and time of day for bins under a day
season: 2  # yearly harmonics, used from a year of training data up
epidemic: null  # seasonal triggering, susceptibilities and NB-P variance; unset: on districts
population: null  # a table or polygon file with each district's `population`, as the exposure
detection: null  # a table of the chance of `detection`, by district, by period or by both
