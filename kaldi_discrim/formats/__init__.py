"""A reader and a writer for each of Kaldi's formats, and for the sections that we add to them."""
