"""Direct multi-step forecasting for `multiscale`: regress the rate at each lead on past rates.

Simulated forward, a Hawkes process takes every rise for triggering and sustains it. Here `totals`
gives the count and its error, `spatial_regression` the map, and `clusters` draws futures that have
that mean. Start with `estimator`; the formula is in `lead_regression`.
"""
