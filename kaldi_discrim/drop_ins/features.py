"""The drop-ins that add features and CMVN statistics to a data directory."""

from kaldi_discrim.drop_ins.translation import DropIn, Variable
from kaldi_discrim.drop_ins.variables import JOBS

_ARGUMENTS = "<data-dir> [<log-dir> [<archive-dir>]]"
_MFCC = {
    **JOBS,
    "mfcc_config": Variable("conf/mfcc.conf"),
    "compress": Variable("true"),
    "write_utt2num_frames": Variable("true"),
    "write_utt2dur": Variable("true"),
}
_PITCH = {
    "pitch_config": Variable("conf/pitch.conf"),
    "pitch_postprocess_config": Variable(),
    "paste_length_tolerance": Variable("2"),
}

DROP_INS = {
    "make_mfcc.sh": DropIn("add-features", _ARGUMENTS, _MFCC, defaults=("--mfcc-config=conf/mfcc.conf",)),
    "make_mfcc_pitch.sh": DropIn(
        "add-features",
        _ARGUMENTS,
        _MFCC | _PITCH,
        defaults=("--mfcc-config=conf/mfcc.conf", "--pitch-config=conf/pitch.conf"),
    ),
    "compute_cmvn_stats.sh": DropIn("compute-cmvn", _ARGUMENTS, {"fake": Variable("false"), "fake_dims": Variable()}),
}
