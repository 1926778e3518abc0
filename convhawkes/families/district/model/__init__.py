"""Counts on correlated log-normal intensities, and their inference."""
