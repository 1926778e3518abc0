# Assaults in Chicago, 2010-19 (City of Chicago).
defaults:
  - default

path: ${data_dir}/events/assaults_chicago.csv.gz
columns:
  time: date
  node: district
