name: gru  # option: +model.history.dropout=0.3
