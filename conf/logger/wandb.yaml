wandb:
  project: convhawkes
  offline: true  # false sends the settings, scores and maps to Weights & Biases
