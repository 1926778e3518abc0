# Earthquakes in and around Switzerland, 2023 (Swiss Seismological Service). Fetched on first use.
defaults:
  - default

path: example:swiss_quakes.csv
columns:
  time: time
  mark: magnitude
where:  # not the quarry blasts
  event_type: [earthquake]
start: "2023-01-01"
end: "2024-01-01"
