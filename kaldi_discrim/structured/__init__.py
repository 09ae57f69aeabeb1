"""Log-linear models over score-spaces, and the noise compensation of the HMMs under them."""
