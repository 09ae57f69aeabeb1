"""Training of structured log-linear models."""
