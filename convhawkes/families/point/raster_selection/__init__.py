"""Raster selection: which layers enter the intensity, and with what response curves.

intensity = sum over components p of factor_p(t, s) * component_p(t, s)
log factor_p = log exposure + sum over channels of curve_p(channel at t and s)

The components are the background and each range of triggering. Start with `selection`: it fits a
pilot, draws a `case_control` sample, fits the `response` curves, and tests the encoder (`gate`).
"""
