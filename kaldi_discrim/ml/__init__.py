"""Maximum-likelihood training: one loop, with hooks for what differs between monophones, deltas, LDA+MLLT and SAT."""
