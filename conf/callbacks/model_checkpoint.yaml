# Lightning's ModelCheckpoint. It writes to epochs/ in the run's folder.
model_checkpoint:
  monitor: val/nll
  save_top_k: 3
  filename: "{epoch}"
  auto_insert_metric_name: false
