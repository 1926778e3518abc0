"""The Bayesian model of counts by district."""
