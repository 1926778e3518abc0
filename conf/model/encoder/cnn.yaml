name: cnn
layers: 3
units: 3
filter_size: 3
