name: mlp  # options: +model.history.layers=2 +model.history.dropout=0.3
