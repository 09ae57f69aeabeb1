"""Lattices as Kaldi stores them, the phone graphs compiled from them, and sums over their paths."""
