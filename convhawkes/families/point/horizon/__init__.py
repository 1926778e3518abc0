"""Multiscale's forecast, fitted to the days ahead rather than to the next event.

Rolled forward, a Hawkes process takes every rise for triggering and carries it on for ever. Here
the record's own past says how much of each time scale lasts: `totals` gives the count and its
error, `places` the map, and `futures` draws clusters that have exactly that mean.
"""
