"""Whole commands: directories in and a directory out, as in Kaldi's steps/."""
