"""The multivariate Hawkes model, whose events belong to nodes."""
