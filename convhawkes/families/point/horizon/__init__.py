"""Direct multi-step forecasting, by networks that were pretrained on simulated catalogues.

Simulated forward, a Hawkes process takes every rise for triggering and sustains it. Here `totals`
gives the distribution of the count, `places` its map, and `clusters` draws futures from the two.
They measure time in horizons and read relative rates, so one network serves every scale. Start with
`estimator`; scripts/pretraining makes the weights.
"""
