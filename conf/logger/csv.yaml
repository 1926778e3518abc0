# Writes csv/version_N/metrics.csv; a resumed run takes the next N.
csv: {}
