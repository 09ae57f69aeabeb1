"""Kaldi's file formats, to and from our types. No maths."""
