"""Builds phonetic decision trees: their statistics, their questions, and the HMMs that they define."""
