"""Sums over pairs of events and over cells: compiled for the CPU, and in torch for any device."""
