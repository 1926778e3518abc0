# Lightning's ModelSummary.
model_summary:
  max_depth: 2
