"""Turns lattices into signed posteriors for any criterion, as lattice-to-mpe-post does for one.

It uses the lattices' own acoustic costs, so rescore them first. gmm-acc-stats2 takes the result.

The defaults are not Kaldi's: the criterion is Povey's MPE, and the acoustic scale is 0.1 where Kaldi's programs have 1.
--preset kaldi-mpe, kaldi-smbr (with --lang) or kaldi-mmi gives the posteriors that Kaldi's script of that name does.
"""

from collections.abc import Sequence
from pathlib import Path

from kaldi_discrim.checks.unknown_words import Vocabulary, check_words
from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.pipes import PipeTerminal, add_max_skipped, complete, required, usable_entries
from kaldi_discrim.cli.presets import chosen_options
from kaldi_discrim.criteria.objective import ARC_OPTIONS, ObjectiveOptions
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.errors import BadUtterance, DiscrimError
from kaldi_discrim.formats.alignment import read_alignment
from kaldi_discrim.formats.lattice import read_lattice
from kaldi_discrim.formats.posterior import write_posterior
from kaldi_discrim.formats.transitions import load_transitions
from kaldi_discrim.io.tables import Lookup, write_table
from kaldi_discrim.io.text import read_mapping
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.lattice.posterior import Posterior
from kaldi_discrim.loss.utterance import Objective
from kaldi_discrim.runtime.options import MAX_UNKNOWN, UnknownWordOptions
from kaldi_discrim.training.settings import PRESETS


def parser() -> Parser:
    main = "preset", "criterion", "acwt", "lang"
    result = Parser(
        "lattice-to-post", __doc__, "model", "ali-rspecifier", "lats-rspecifier", "post-wspecifier", main=main
    )
    result.add("preset", str, "the criterion of one of Kaldi's scripts or of Povey's thesis", choices=PRESETS)
    result.add("acoustic_scale", float, "Kaldi's name for --acwt")
    result.add("lang", str, "a lang directory, for silence and base phones; without it every phone is its own")
    result.add("text", str, "transcripts, which the criteria over words need and exact-mpe can use; needs --lang")
    add_max_skipped(result)
    result.add_options("transcripts", UnknownWordOptions)
    result.add_options("criterion", ObjectiveOptions, ARC_OPTIONS)
    return result


def main(arguments: Sequence[str]) -> None:
    given, terminal = parser().parse(arguments), PipeTerminal()
    if "acoustic_scale" in given:
        given["acwt"] = given["acoustic_scale"]
    if "text" in given and "lang" not in given:
        raise DiscrimError("--text needs --lang")
    if given.get("preset") == "kaldi-smbr" and "lang" not in given:
        terminal.warn("without --lang no phone is silence, whereas train_smbr.sh passes the silence phones")
    loss = Objective(load_transitions(given["model"]), given.get("lang"), **chosen_options(given, ARC_OPTIONS, PRESETS))
    text = read_mapping(Path(given["text"])) if "text" in given else None
    lang, alignments = Lang(Path(given.get("lang", ""))), Lookup(given["ali_rspecifier"], read_alignment)
    if text is not None:
        limit = UnknownWordOptions(max_unknown=given.get("max_unknown", MAX_UNKNOWN)).max_unknown
        check_words(text, given["text"], Vocabulary.of(lang), terminal, limit)
    objective = size = 0.0

    def weigh(key: str, lattice: Lattice) -> Posterior:
        nonlocal objective, size
        if text is not None and key not in text:
            raise BadUtterance(f"{given['text']} has no transcript for it")
        words = None if text is None else lang.word_ids(text[key])
        result = loss(lattice, required(alignments, key, "ali_rspecifier", given), words=words)
        objective, size = objective + result.objective, size + result.size
        return result.posterior

    entries = usable_entries(given, "lats_rspecifier", read_lattice, weigh)
    count = write_table(
        given["post_wspecifier"], complete(entries, given["lats_rspecifier"], alignments), write_posterior
    )
    terminal.say(f"Done {count} lattices; objf was {objective / max(size, 1):.6f} over {size:.0f}.")
