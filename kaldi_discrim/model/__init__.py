"""The acoustic model: transitions, Gaussian mixtures, their statistics, and fast scoring."""
