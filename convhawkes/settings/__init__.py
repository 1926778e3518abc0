"""Typed, validated settings. Nothing here imports torch, so mistakes are answered at once."""
