"""The multiscale model: a learned mixture of fixed exponential-times-Gaussian kernels."""
