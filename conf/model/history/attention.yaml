name: attention  # options: +model.history.heads=2 +model.history.dropout=0.3
