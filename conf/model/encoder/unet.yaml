name: unet
levels: 2  # halvings of the image
units: 4
