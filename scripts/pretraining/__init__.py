"""Pretrain the horizon forecaster on simulated catalogues: python -m scripts.pretraining."""
