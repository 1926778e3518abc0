mlflow:
  tracking_uri: null  # default: $MLFLOW_TRACKING_URI, else mlflow.db beside the run's folder
  experiment_name: convhawkes
