name: hpp
forecast: branching  # rolls the intensity forward; horizon asks the pretrained networks
