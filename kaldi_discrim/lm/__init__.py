"""Language models, behind one interface for graphs, for rescoring lattices and for training."""
