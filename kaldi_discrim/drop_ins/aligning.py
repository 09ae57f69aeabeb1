"""The drop-ins that align data with its transcripts."""

from kaldi_discrim.drop_ins.program_options import scale_options
from kaldi_discrim.drop_ins.translation import DropIn, Variable
from kaldi_discrim.drop_ins.variables import JOBS, ONLY_WARN, stage_number
from kaldi_discrim.errors import DiscrimError


def _aligning_stage(stage: str) -> list[str]:
    """Checks the --stage of steps/align_fmllr.sh, which from 3 on takes the transforms that are in its directory."""
    if stage_number(stage) >= 3:
        raise DiscrimError(
            f"--stage {stage} is not supported. Leave it out, since a rerun keeps the passes that are up to date. "
            "To align with transforms that you have, give them to align_si.sh as --transform-dir"
        )
    return []


_ALIGNING_ARGUMENTS = "<data> <lang> <src-dir> <ali-dir>"
_ALIGNING = {
    **JOBS,
    "use_graphs": Variable("false"),
    "scale_opts": Variable("--transition-scale=1.0 --acoustic-scale=0.1 --self-loop-scale=0.1", scale_options),
    "beam": Variable("10"),
    "retry_beam": Variable("40"),
    "careful": Variable("false"),
    "boost_silence": Variable("1.0"),
}

DROP_INS = {
    "align_si.sh": DropIn("align --fmllr=false", _ALIGNING_ARGUMENTS, _ALIGNING, defaults=ONLY_WARN),
    "align_fmllr.sh": DropIn(
        "align --fmllr=true --write-graphs=true",
        _ALIGNING_ARGUMENTS,
        {
            **_ALIGNING,
            "stage": Variable(
                "0", _aligning_stage, caveat="skips no pass here, but those that are up to date are kept"
            ),
            "fmllr_update_type": Variable("full"),
        },
        defaults=ONLY_WARN,
    ),
}
