"""One pass of accumulation over a corpus, on threads or as jobs."""
