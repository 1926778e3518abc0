# @package _global_
# Optuna chooses the encoder's size and prior by validation NLL. Run it with --multirun.
defaults:
  - override /hydra/sweeper: optuna

refit: false
model: {gate: false}

hydra:
  sweeper:
    direction: minimize
    n_trials: 20
    n_jobs: 1
    sampler:
      seed: ${seed}
    params:
      model.encoder.layers: range(1, 4)
      model.encoder.units: choice(3, 8, 16)
      model.weight_decay: tag(log, interval(0.1, 100))
