name: rmtpp
hidden: 32  # size of the recurrent state
