# python -m scripts.pretraining, then: tensorboard --logdir checkpoints/pretraining
out: checkpoints/pretraining  # its pretrained.safetensors replaces the package's
seed: 0
workers: 2  # processes that simulate
held_out: 0.05  # of the catalogues, whole, to validate on

totals:
  catalogues: 16000
  steps: 14000
  batch_size: 512
  lr: 0.002
  weight_decay: 0.1

places:
  catalogues: 2400
  steps: 8000
  batch_size: 32
  lr: 0.003
  weight_decay: 0.1

hydra:
  run:
    dir: ${out}
  job:
    chdir: false
