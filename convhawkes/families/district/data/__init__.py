"""From events or tables to counts by district, with their covariates."""
