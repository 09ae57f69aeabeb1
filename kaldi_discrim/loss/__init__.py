"""Criteria and scoring for one utterance at a time, for scripts and pipes."""
