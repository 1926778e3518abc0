# Any other argument of Lightning's Trainer passes through, as +trainer.NAME=VALUE.
max_epochs: 200  # training stops sooner once it gains nothing
accelerator: cpu
devices: 1
num_nodes: 1
strategy: auto
progress_bar: true
