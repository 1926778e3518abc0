"""What the point processes learn from rasters, beside an encoder.

intensity = sum over parts p of factor_p(t, s) * part_p(t, s)
log factor_p = log exposure + sum over channels of curve_p(channel at t and s)

The parts are the background and the triggering at each range. `Covariates` hold the factor, and
`selection` fits it: a `regression` on the `cases` and controls of a pilot fit, then the `gate`.
"""
