"""Iterations of training: their options, validation, resuming and the report."""
