paths: []
size: 120
