"""Point processes in space and time: ConvHawkes, multiscale, neural, ETAS and their baselines."""
