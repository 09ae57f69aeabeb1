"""Builds the graphs that are searched: HCLG for decoding, and one for each transcript that is aligned."""
