"""Passes over a data directory: each runs on threads or as --cmd jobs, and can be resumed."""
