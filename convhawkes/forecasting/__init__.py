"""What the families share: the contracts, checkpoints, scores and backtests."""
