"""The commands that search: making a graph, aligning, making denominator lattices and decoding."""

from dataclasses import dataclass, field
from pathlib import Path

from typing_extensions import Unpack

from kaldi_discrim.api.keywords import AlignKeywords, DecodeKeywords, DenlatKeywords, GraphKeywords
from kaldi_discrim.api.options import given
from kaldi_discrim.api.scoring import ErrorRate, error_rate
from kaldi_discrim.arguments import Place, checked
from kaldi_discrim.model.reprs import brief_repr
from kaldi_discrim.options import lists_options
from kaldi_discrim.passes.graph import GraphSize
from kaldi_discrim.passes.interface import PassTotals
from kaldi_discrim.runtime.console import LoggingConsole
from kaldi_discrim.steps.align import AlignOptions
from kaldi_discrim.steps.align import align as run_align
from kaldi_discrim.steps.decode import DecodeOptions
from kaldi_discrim.steps.decode import decode as run_decode
from kaldi_discrim.steps.make_denlats import DenlatOptions
from kaldi_discrim.steps.make_denlats import make_denlats as run_make_denlats
from kaldi_discrim.steps.make_graph import MakeGraphOptions
from kaldi_discrim.steps.make_graph import make_graph as run_make_graph


@brief_repr
@dataclass(frozen=True)
class SearchSummary:
    """The result of `align` and `make_denlats`.

    Attributes
    ----------
    utterances, frames : int
        The number of utterances that were written, and of their frames.
    log_likelihood : float
        The acoustic log-likelihood of their best paths, summed over all the frames.
    skipped : dict of str to str
        The reason for each utterance that gave no result.
    """

    utterances: int
    frames: int
    log_likelihood: float
    skipped: dict[str, str]


@dataclass(frozen=True)
class Decoding:
    """The result of `decode`.

    Attributes
    ----------
    hypotheses : dict of str to list of str
        The words of each utterance, as in hyp.txt.
    error_rate : ErrorRate or None
        None if the data has no text, or with `skip_scoring` or `scoring_script`.
    """

    hypotheses: dict[str, list[str]] = field(repr=False)
    error_rate: ErrorRate | None


def _summary(totals: PassTotals) -> SearchSummary:
    return SearchSummary(totals.count, totals.frames, totals.log_likelihood, totals.skipped)


@lists_options(MakeGraphOptions)
@checked
def make_graph(lang: Place, model_dir: Place, graph_dir: Place, **options: Unpack[GraphKeywords]) -> GraphSize:
    """Builds a decoding graph, as `kaldi-discrim make-graph` does.

    Parameters
    ----------
    lang : str or Path
        A Kaldi lang directory.
    model_dir : str or Path
        A directory with final.mdl and its tree.
    graph_dir : str or Path
        The directory to write. A graph there that is up to date is kept.
    **options
        Those below.

    Returns
    -------
    GraphSize
        That of HCLG.fst.

    Other Parameters
    ----------------
    {options}

    Raises
    ------
    DiscrimError
        If an input is missing or damaged, or an option is wrong.

    Examples
    --------
    >>> kd.make_graph("data/lang", "exp/tri1_ali", "exp/graph")
    """
    chosen = MakeGraphOptions.of(given(options, MakeGraphOptions))
    return run_make_graph(Path(lang), Path(model_dir), Path(graph_dir), chosen, LoggingConsole())


@lists_options(AlignOptions)
@checked
def align(data: Place, lang: Place, src_dir: Place, ali_dir: Place, **options: Unpack[AlignKeywords]) -> SearchSummary:
    """Aligns a data directory with its transcripts, as `kaldi-discrim align` does.

    Parameters
    ----------
    data, lang : str or Path
        Kaldi data and lang directories.
    src_dir : str or Path
        A directory with final.mdl and its tree.
    ali_dir : str or Path
        The directory to write: ali.N.gz, and a copy of the model.
    **options
        Those below.

    Returns
    -------
    SearchSummary
        What was aligned, and what was not.

    Other Parameters
    ----------------
    {options}

    Raises
    ------
    DiscrimError
        If an input is missing or damaged, too many utterances give no result, or an option is wrong.

    Examples
    --------
    >>> kd.align("data/train", "data/lang", "exp/tri1_ali", "exp/ali", ctm=True)
    """
    chosen = AlignOptions.of(given(options, AlignOptions))
    return _summary(run_align(Path(data), Path(lang), Path(src_dir), Path(ali_dir), chosen, LoggingConsole()))


@lists_options(DenlatOptions)
@checked
def make_denlats(
    data: Place, lang: Place, src_dir: Place, denlat_dir: Place, **options: Unpack[DenlatKeywords]
) -> SearchSummary:
    """Makes denominator lattices, as `kaldi-discrim make-denlats` does.

    Parameters
    ----------
    data, lang : str or Path
        Kaldi data and lang directories.
    src_dir : str or Path
        A directory with final.mdl and its tree.
    denlat_dir : str or Path
        The directory to write: lat.N.gz, and the graph that made them.
    **options
        Those below.

    Returns
    -------
    SearchSummary
        What has a lattice, and what has none.

    Other Parameters
    ----------------
    {options}

    Raises
    ------
    DiscrimError
        If an input is missing or damaged, too many utterances give no result, or an option is wrong.

    Examples
    --------
    >>> kd.make_denlats("data/train", "data/lang", "exp/tri1_ali", "exp/denlats", lattice_beam=6)
    """
    chosen = DenlatOptions.of(given(options, DenlatOptions))
    return _summary(run_make_denlats(Path(data), Path(lang), Path(src_dir), Path(denlat_dir), chosen, LoggingConsole()))


@lists_options(DecodeOptions)
@checked
def decode(graph_dir: Place, data: Place, decode_dir: Place, **options: Unpack[DecodeKeywords]) -> Decoding:
    """Decodes a data directory and counts the word errors, as `kaldi-discrim decode` does.

    Parameters
    ----------
    graph_dir : str or Path
        A directory with HCLG.fst, as from `make_graph`.
    data : str or Path
        A Kaldi data directory.
    decode_dir : str or Path
        The directory to write: lat.N.gz and hyp.txt. The model is structured.mdl or else final.mdl in the directory
        above, unless `model` or `iter` is given.
    **options
        Those below.

    Returns
    -------
    Decoding
        The words, and their errors.

    Other Parameters
    ----------------
    {options}

    Raises
    ------
    DiscrimError
        If an input is missing or damaged, too many utterances give no result, or an option is wrong.

    Examples
    --------
    >>> print(kd.decode("exp/graph", "data/test", "exp/tri1_ali/decode").error_rate)
    """
    chosen = DecodeOptions.of(given(options, DecodeOptions))
    decoded = run_decode(Path(graph_dir), Path(data), Path(decode_dir), chosen, LoggingConsole())
    return Decoding(decoded.hypotheses, error_rate(decoded.best) if decoded.best else None)
