"""Rolling-origin backtests, and the baselines that a model must beat in them."""
