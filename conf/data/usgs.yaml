# Your own CSV export from the USGS earthquake catalogue: data=usgs data.path=FILE
defaults:
  - default

path: ""  # required
columns:
  time: time
  x: longitude
  y: latitude
  mark: mag
where:  # not blasts; data.where=null keeps everything
  type: [earthquake]
