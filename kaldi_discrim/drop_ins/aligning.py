"""The drop-ins that align data with its transcripts."""

from kaldi_discrim.drop_ins.program_options import graph_scale_options
from kaldi_discrim.drop_ins.translation import DropIn, Variable
from kaldi_discrim.drop_ins.variables import ALIGNING, JOBS, ONLY_WARN, no_effect, stage_number, unsupported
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
_ALIGNING = {**JOBS, "use_graphs": Variable("false"), **ALIGNING}
_ADAPTING = {
    "stage": Variable("0", _aligning_stage, caveat="skips no pass here, but those that are up to date are kept"),
    "fmllr_update_type": Variable("full"),
}

DROP_INS = {
    "align_si.sh": DropIn("align --fmllr=false", _ALIGNING_ARGUMENTS, _ALIGNING, defaults=ONLY_WARN),
    "align_fmllr.sh": DropIn(
        "align --fmllr=true --write-graphs=true", _ALIGNING_ARGUMENTS, _ALIGNING | _ADAPTING, defaults=ONLY_WARN
    ),
    "align_fmllr_lats.sh": DropIn(
        "align --fmllr=true --lattices=true",
        _ALIGNING_ARGUMENTS,
        {
            **JOBS,
            **_ADAPTING,
            **{name: ALIGNING[name] for name in ("beam", "retry_beam", "boost_silence")},
            "scale_opts": Variable("--transition-scale=1.0 --self-loop-scale=0.1", graph_scale_options),
            "acoustic_scale": Variable("0.1", lambda scale: [f"--acwt={scale}"]),
            "final_beam": Variable("20", lambda beam: [f"--final-beam={beam}", f"--lattice-beam={beam}"]),
            "max_active": unsupported("max_active", "7000", "Leave it out, since only the beams limit our search"),
            "generate_ali_from_lats": Variable("false", no_effect),  # the alignments are always written
        },
        defaults=(*ONLY_WARN, "--final-beam=20", "--lattice-beam=20"),
    ),
}
