"""Pronunciation lexicons: reading them, matching text to them, and making lang directories from them."""
