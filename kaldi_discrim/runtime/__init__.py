"""Threads, --cmd jobs, progress and messages. Nothing here knows of speech."""
