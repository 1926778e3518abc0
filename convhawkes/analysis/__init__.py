"""Scores, forecasts, backtests, plans and attributions, as pure functions."""
