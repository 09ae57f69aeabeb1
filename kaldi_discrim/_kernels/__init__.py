"""Compiled from the sources in cython/: flat arrays in, flat arrays out, no GIL and no policy."""
