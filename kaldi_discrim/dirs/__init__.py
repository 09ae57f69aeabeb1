"""Kaldi's data, lang and experiment directories."""
