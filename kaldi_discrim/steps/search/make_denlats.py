"""Makes the denominator lattices of discriminative training, as steps/make_denlats.sh does."""

from dataclasses import dataclass
from pathlib import Path

from kaldi_discrim.dirs.checks import check_transcripts
from kaldi_discrim.dirs.graph import GraphDirectory
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.output import Output, claim_output
from kaldi_discrim.dirs.splits import split
from kaldi_discrim.errors import BadUtterance, DiscrimError
from kaldi_discrim.formats.fst_file import encode_fst
from kaldi_discrim.graph.grammars import unigram
from kaldi_discrim.lattice.fst import Fst
from kaldi_discrim.options import option, with_default
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.search.decoder import BeamOptions
from kaldi_discrim.steps.noise import VtsOptions
from kaldi_discrim.steps.search.jobs import SplitOptions, Tally
from kaldi_discrim.steps.search.language_model import load_language_model
from kaldi_discrim.steps.search.lattices import make_lattices
from kaldi_discrim.steps.search.make_graph import MakeGraphOptions, make_graph_of
from kaldi_discrim.steps.search.system import System, SystemPaths


@dataclass(frozen=True, kw_only=True)
class DenlatOptions(SplitOptions, VtsOptions, BeamOptions):
    acwt: float = with_default(BeamOptions, "acwt", 0.1)
    lattice_beam: float = with_default(BeamOptions, "lattice_beam", 8.0)  # Kaldi's is 7, but this costs no more time
    max_active: int = with_default(BeamOptions, "max_active", 5000)
    max_mem: int = with_default(BeamOptions, "max_mem", 20_000_000)
    lm: str | None = option(None, "a G.fst or an ARPA file; by default a unigram of the transcripts")
    transform_dir: str | None = option(None, "a directory of fMLLR transforms, for a speaker-adapted model")


def make_denlats(
    data: Path, lang_dir: Path, src_dir: Path, directory: Path, options: DenlatOptions, console: Console
) -> Tally:
    noise = VtsOptions.sharing(options)
    system = System(SystemPaths(str(data), str(src_dir / "final.mdl"), str(src_dir), options.transform_dir, noise))
    lang, lms = Lang(lang_dir), [Path(options.lm)] if options.lm else []
    lang.check_phones(src_dir)
    if system.lacks_transforms:
        raise DiscrimError(
            f"{system.model_path} was trained on speaker-adapted features: give the directory of the alignments, which "
            "has their transforms, as --transform-dir"
        )
    grammar = load_language_model(lms[0], lang, console) if lms else _unigram(system, lang, console)

    inputs = [*system.inputs, lang_dir, *lms]
    with claim_output("make-denlats", directory, console, inputs=inputs, replaces=["lat.1.gz"]) as out:
        graph = GraphDirectory(directory / "dengraph")
        make_graph_of(grammar, lang, src_dir, graph.directory, MakeGraphOptions(), out.console, inputs)
        tally = make_lattices(system, graph, split(system.data, options.nj), out, options, options, allow_partial=False)
        _copy_lang(lang, grammar, out)
        out.mirror(src_dir, ["final.mat"])
        out.console.say(f"Made lattices of {tally}. Wrote {directory}.")
    return tally


def _unigram(system: System, lang: Lang, console: Console) -> Fst:
    path = system.data.directory / "text"
    check_transcripts(system.data, lang, console)
    try:
        sentences = [lang.word_ids(transcript) for transcript in system.data.text.values()]
    except BadUtterance as reason:
        raise DiscrimError(f"{path}: {reason}") from None
    if not any(sentences):
        raise DiscrimError(f"{path} has no words to make a unigram of")
    return unigram(sentences)


def _copy_lang(lang: Lang, grammar: Fst, out: Output) -> None:
    """With the lattices' own G.fst, where `train --lm` and Kaldi's users look for it."""
    folder = lang.directory.resolve().name
    for path in sorted((*lang.directory.glob("*"), *lang.directory.glob("phones/*"))):
        if path.is_file() and path.name != "G.fst":
            out.copy(path, f"{folder}/{path.relative_to(lang.directory)}")
    out.write(f"{folder}/G.fst", encode_fst(grammar))
    out.copy(lang.directory / "phones.txt", "phones.txt")
