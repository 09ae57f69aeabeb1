"""Checks that a command's inputs belong together. docs/checks.md lists their messages."""
