# Counts by district on correlated log-normal intensities. See docs/districts.md.
name: district
correlation: changing  # between districts: none, constant, or changing from block to block
pairwise: null  # a correlation for each pair, or one common factor; null: pairs up to 40 districts
block_days: 365.25
seasons: null  # cycle lengths in days; null: those of year, week and day that the bins resolve
harmonics: 6  # waves per cycle
own_seasons: null  # may each district depart from the shared season? null: up to 40 districts
shocks: true  # a citywide shock that lasts one bin, such as weather
likelihood: poisson  # or negbin
covariates:  # on the drift
  columns: []
  path: null  # a table by period, or by period and district; null: the table of counts
moving_average: 1  # fit the mean of this many trailing bins
priors: scaled  # or paper
two_stage: false  # fit drift and volatility first, then correlations given those
inference: variational  # or mcmc
mcmc:
  chains: 4
  warmup: 100
  draws: 250  # per chain
  target_accept: 0.8
