"""From recordings to features: reading audio, and MFCC, filterbank, PLP and pitch features."""
