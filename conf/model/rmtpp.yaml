name: rmtpp
hidden: 32  # size of the recurrent state
forecast: branching  # rolls the intensity forward; horizon asks the pretrained networks
