"""Experiment directories, presets, the compiled store and the training loop."""
