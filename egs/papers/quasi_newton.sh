#!/usr/bin/env bash
# The H-criterion with h = 1.7 and the quasi-Newton update, beside MMI with EBW (Zheng et al., table 3).
# Each stops at the iteration that was best there.
set -euo pipefail
. "$(dirname "$0")/../common/comparison.sh"

# Only means and variances, with no prior and no cancelling. D is h times the denominator count, or twice its least.
paper=(--preset kaldi-mmi --update-flags mv --tau 0 --cancel false --d-rule e --e 1)
train ebw_mmi "$ali" "${paper[@]}" --num-iters 4
train quasi_newton "$ali" "${paper[@]}" --num-iters 3 --criterion h-criterion --h 1.7 --update quasi-newton
decode ebw_mmi
decode quasi_newton

compare ml ebw_mmi quasi_newton
