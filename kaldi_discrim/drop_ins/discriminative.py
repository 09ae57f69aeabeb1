"""The drop-ins for discriminative training."""

from kaldi_discrim.drop_ins.translation import DropIn, Variable
from kaldi_discrim.drop_ins.variables import ONLY_WARN, is_true, no_effect
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.features.fmpe import NUM_SELECTED


def _smoothing(to_model: str) -> list[str]:
    return ["--prior=model" if is_true("smooth_to_model", to_model) else "--prior=ml"]


def _gaussian_selection(count: str) -> list[str]:
    if count != str(NUM_SELECTED):
        raise DiscrimError(
            f"ngselect must be {NUM_SELECTED}, not {count}: a final.fmpe cannot tell a decoder of another"
        )
    return []


_TRAINING_ARGUMENTS = "<data> <lang> <ali> <denlats> <exp>"
_TRAINING = {
    "cmd": Variable("run.pl"),
    "stage": Variable(),  # Kaldi's default is 0, but here a rerun continues unless it is told to start again
    "num_iters": Variable("4"),
    "acwt": Variable("0.1"),
    "tau": Variable("400"),
}
# Kaldi's two scripts declare smooth_to_mode but read smooth_to_model. They never read `cancel` or `weight_tau`.
_SMOOTHING = {
    "smooth_to_mode": Variable("true", no_effect),
    "smooth_to_model": Variable("", _smoothing, inherited=True),
}

_FMMI_ARGUMENTS = "<data> <lang> <ali> <dubm-dir> <denlats> <exp>"
_FMMI = {
    **{name: _TRAINING[name] for name in ("cmd", "stage", "acwt")},
    "boost": Variable("0.0"),
    "cancel": Variable("true"),
    "drop_frames": Variable("false"),
    "ngselect": Variable("2", _gaussian_selection),
}

DROP_INS = {
    "train_mmi.sh": DropIn(
        "train --preset kaldi-mmi",
        _TRAINING_ARGUMENTS,
        {
            **_TRAINING,
            "boost": Variable("0.0"),
            "cancel": Variable("true"),
            "drop_frames": Variable("false"),
            "weight_tau": Variable("10"),
        },
        defaults=ONLY_WARN,
    ),
    "train_mmi_fmmi.sh": DropIn(
        "train --preset kaldi-mmi --fmpe=true",
        _FMMI_ARGUMENTS,
        {
            **_FMMI,
            "schedule": Variable("fmmi fmmi fmmi fmmi mmi mmi mmi mmi"),
            "learning_rate": Variable("0.01"),
            "tau": Variable("400"),
            "weight_tau": Variable("10"),
            "indirect": Variable("true", no_effect),
        },
        as_options={"<dubm-dir>": "--ubm"},
        defaults=ONLY_WARN,
    ),
    "train_mmi_fmmi_indirect.sh": DropIn(
        "train --preset kaldi-mmi --fmpe=true --indirect-derivative=true --learning-rate=0.02 --tau=200 --weight-tau=0 "
        "--schedule='fmmi mmi fmmi mmi fmmi mmi fmmi mmi'",
        _FMMI_ARGUMENTS,
        {
            **_FMMI,
            "schedule": Variable("fmmi mmi fmmi mmi fmmi mmi fmmi mmi"),
            "learning_rate": Variable("0.02"),
            "tau": Variable("200"),
        },
        as_options={"<dubm-dir>": "--ubm"},
        defaults=ONLY_WARN,
    ),
    "train_mpe.sh": DropIn(
        "train --preset kaldi-mpe",
        _TRAINING_ARGUMENTS,
        {**_TRAINING, **_SMOOTHING, "boost": Variable("0.0")},
        defaults=ONLY_WARN,
    ),
    "train_smbr.sh": DropIn(
        "train --preset kaldi-smbr",
        _TRAINING_ARGUMENTS,
        {**_TRAINING, **_SMOOTHING, "one_silence_class": Variable("false")},
        defaults=ONLY_WARN,
    ),
}
