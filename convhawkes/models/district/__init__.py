"""Counts by district on correlated log-normal intensities, and their Bayesian inference."""
