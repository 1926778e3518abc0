# null takes the model's own choice.
name: auto
lr: null  # Adam's step size
batch_size: null  # Adam's observations in a batch
steps: null  # full-batch iterations in an epoch
patience: null  # epochs without a gain before stopping
tolerance: null  # the least gain that counts, in nats per observation
