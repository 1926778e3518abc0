name: hawkes
temporal:
  name: exponential  # or power_law, rayleigh, or your own
spatial:
  name: gaussian  # or uniform, or your own
compiled: true  # false takes the pure-torch path on the CPU too
forecast: branching  # rolls the intensity forward; horizon asks the pretrained networks
