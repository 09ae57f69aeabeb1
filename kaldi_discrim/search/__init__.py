"""Aligning and decoding: beam search over a graph, for any acoustic model."""
