"""Typed, validated settings that several families or verbs share."""
