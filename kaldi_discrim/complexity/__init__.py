"""Choosing a model's structure from its statistics: Gaussians per state, and HLDA transforms (Liu and Gales)."""
