"""Decay in time, space and travel time, and the sums over pairs of events."""
