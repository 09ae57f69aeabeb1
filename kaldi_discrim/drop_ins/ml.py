"""The drop-ins for maximum-likelihood training."""

from kaldi_discrim.drop_ins.program_options import context_options
from kaldi_discrim.drop_ins.translation import DropIn, Variable
from kaldi_discrim.drop_ins.variables import ALIGNING, JOBS, ONLY_WARN, is_true, no_effect, stage_number, unsupported
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.options import flag


def _text(name: str) -> Variable:
    """Declares a variable that holds the options of one of Kaldi's programs, lest they be taken for the script's."""
    return Variable("", lambda text: [f"{flag(name)}={text}"])


def _stage(first: int) -> Variable:
    def check(stage: str) -> list[str]:
        stage_number(stage)
        return []

    caveat = "skips nothing here. A run that was stopped continues by itself, and takes no tree or model of another"
    return Variable(str(first), check, caveat=caveat)


def _exit_stage(stage: str) -> list[str]:
    if stage_number(stage) == 0:  # the only one that Kaldi's script stops at
        raise DiscrimError("--exit-stage 0 is not supported. For a tree and its alignments, give --num-iters 1")
    return []


def _norm_vars(value: str) -> list[str]:
    return ["--norm-vars=true"] if is_true("norm_vars", value) else []


_CMVN = {"norm_vars": Variable("false", _norm_vars, within="cmvn_opts"), "cmvn_opts": _text("cmvn_opts")}
_TRIPHONES = {
    "cmd": JOBS["cmd"],
    "stage": _stage(-5),
    **ALIGNING,
    "realign_iters": Variable("10 20 30"),
    "num_iters": Variable("35"),
    "max_iter_inc": Variable("25"),
    "power": Variable("0.25"),
    "cluster_thresh": Variable("-1"),
    "context_opts": Variable("", context_options),
}
_DEFAULTS = (*ONLY_WARN, "--write-graphs=true")  # Kaldi's recipes go on with align_si.sh --use-graphs true
_NO_COUNTERPART = "Kaldi's own train_sat.sh takes it, and the other drop-ins take that script's result"


def _triphones(kind: str, **variables: Variable) -> DropIn:
    return DropIn(
        f"train-ml --type={kind}",
        "<num-leaves> <tot-gauss> <data> <lang> <ali-dir> <exp-dir>",
        _TRIPHONES | variables,
        as_options={"<num-leaves>": "--num-leaves", "<tot-gauss>": "--totgauss"},
        defaults=_DEFAULTS,
    )


DROP_INS = {
    "train_mono.sh": DropIn(
        "train-ml --type=mono",
        "<data> <lang> <exp-dir>",
        {
            **JOBS,
            "stage": _stage(-4),
            **{name: variable for name, variable in ALIGNING.items() if name != "beam"},
            "initial_beam": Variable("6"),
            "regular_beam": Variable("10", lambda beam: [f"--beam={beam}"]),
            "realign_iters": Variable("1 2 3 4 5 6 7 8 9 10 12 14 16 18 20 23 26 29 32 35 38"),
            "num_iters": Variable("40"),
            "max_iter_inc": Variable("30"),
            "totgauss": Variable("1000"),
            "power": Variable("0.25"),
            **_CMVN,
            "delta_opts": _text("delta_opts"),
        },
        defaults=_DEFAULTS,
    ),
    "train_map.sh": DropIn(
        "train-map",
        "<data> <lang> <ali-dir> <exp-dir>",
        {"cmd": JOBS["cmd"], "stage": _stage(0), "tau": Variable("20")},
    ),
    "train_deltas.sh": _triphones("deltas", stage=_stage(-4), **_CMVN, delta_opts=_text("delta_opts")),
    "train_lda_mllt.sh": _triphones(
        "lda-mllt",
        **_CMVN,
        splice_opts=_text("splice_opts"),
        dim=Variable("40"),
        mllt_iters=Variable("2 4 6 12"),
        randprune=Variable("4.0", no_effect, caveat="has no effect here: LDA and MLLT take every frame, as with 0"),
        train_tree=Variable("true"),
        use_lda_mat=Variable(),
    ),
    "train_sat.sh": _triphones(
        "sat",
        power=Variable("0.2"),
        fmllr_iters=Variable("2 4 6 12"),
        fmllr_update_type=Variable("full"),
        silence_weight=Variable("0.0"),
        train_tree=Variable("true"),
        exit_stage=Variable("-100", _exit_stage),
        **{
            name: unsupported(name, "", _NO_COUNTERPART)
            for name in ("phone_map", "tree_stats_opts", "cluster_phones_opts", "compile_questions_opts")
        },
    ),
}
