"""Every drop-in, by the name of its script."""

from kaldi_discrim.drop_ins import aligning, decoding, discriminative, features, ml

DROP_INS = {**features.DROP_INS, **ml.DROP_INS, **aligning.DROP_INS, **decoding.DROP_INS, **discriminative.DROP_INS}
