"""Point processes in space and time: ConvHawkes, multiscale, ETAS and their baselines."""
