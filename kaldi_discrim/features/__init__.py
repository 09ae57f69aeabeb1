"""The feature transforms of Kaldi's GMM recipes."""
