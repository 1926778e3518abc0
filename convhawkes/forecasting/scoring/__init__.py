"""Scores, tests and findings on held-out data, and the skeleton of a report."""
