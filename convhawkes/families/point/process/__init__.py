"""Point processes with their parameters filled in: intensities, integrals and simulation."""
