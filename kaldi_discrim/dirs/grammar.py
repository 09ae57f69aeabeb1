"""Checks a grammar against a lang directory, so that its faults are named before a graph is built."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from kaldi_discrim.arrays import Ints, ints
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.formats.fst_file import load_fst
from kaldi_discrim.lattice.fst import Fst
from kaldi_discrim.lm.ngrams import BACK_OFF, BEGIN, END
from kaldi_discrim.runtime.console import Console


def renumbered(
    grammar: Fst, inputs: Mapping[int, str], outputs: Mapping[int, str], path: Path, lang: Lang, console: Console
) -> Fst:
    """Gives the words that a grammar's own symbol tables name their numbers in words.txt."""
    words_path = lang.directory / "words.txt"

    def by_name(labels: Ints, names: Mapping[int, str]) -> Ints:
        if not names:
            return labels
        used, place = np.unique(labels, return_inverse=True)
        numbers = []
        for label in used.tolist():
            if label and label not in names:
                raise DiscrimError(f"{path} has a word {label}, which its own symbol table lacks. Compile it again")
            if label and names[label] not in lang.words:
                raise DiscrimError(f"{path} has the word {names[label]} in its symbol table, but {words_path} lacks it")
            numbers.append(lang.words.get(names.get(label, ""), 0))
        return ints(numbers)[place]

    if np.all((grammar.ilabel == grammar.olabel) | (grammar.olabel == 0)):  # one table serves both sides
        inputs, outputs = inputs or outputs, outputs or inputs
    ilabel, olabel = by_name(grammar.ilabel, inputs), by_name(grammar.olabel, outputs)
    if np.any(ilabel != grammar.ilabel) or np.any(olabel != grammar.olabel):
        console.warn(f"{path} has a symbol table that differs from {words_path}; its words are matched by name")
    return replace(grammar, ilabel=ilabel, olabel=olabel)


def check_numbering(grammar: Fst, path: Path, lang: Lang) -> None:
    """Checks G.fst against words.txt. Symbols such as #0 follow the words, so their ids move if the words change."""
    names = lang.word_names | {0: "<eps>"}
    cause = f"it was made with another words.txt than that of {lang.directory}"
    if len(strays := np.setdiff1d(np.union1d(grammar.ilabel, grammar.olabel), list(names))):
        raise DiscrimError(f"{path} has a word {strays[0]}, which is not listed: {cause}")
    last = int(grammar.ilabel.max(initial=0))
    if last and not names[last].startswith("#") and _backs_off_on(last, grammar):
        raise DiscrimError(f"{path} backs off on the word {names[last]}, and not on #0: {cause}")


def _backs_off_on(label: int, grammar: Fst) -> bool:
    """Tells an n-gram model from a grammar that deletes a word: all states but one back off, and that one leads on."""
    arcs = grammar.take((grammar.ilabel == label) | (grammar.ilabel == 0))
    if arcs.olabel.any() or np.any(arcs.source == arcs.target):
        return False
    roots = np.setdiff1d(np.arange(grammar.num_states), arcs.source)
    if len(roots) != 1 or (root := roots[0]) == grammar.start:
        return False
    return bool(np.isfinite(grammar.final[root]) and np.any(grammar.target[grammar.source == root] != root))


def check_grammar(grammar: Fst, path: Path, lang: Lang, console: Console) -> None:
    """Checks that a grammar has only symbols that a graph can hold, and a sentence that the lexicon can say."""
    used = lang.spell(np.union1d(grammar.ilabel, grammar.olabel).tolist())
    if nonterminals := [name for name in used if name.startswith("#nonterm")]:
        raise DiscrimError(
            f"{path} has the nonterminal {nonterminals[0]}, and graphs with nonterminals are not supported. "
            "Expand them with fstreplace, or use Kaldi's utils/mkgraph.sh"
        )
    if np.any(grammar.olabel == lang.words.get(BACK_OFF, -1)):
        raise DiscrimError(
            f"{path} has {BACK_OFF} as an output word. Give its arcs the output <eps>, unless it was made with another "
            f"words.txt than that of {lang.directory}"
        )
    if not _accepts_a_sentence(grammar):
        raise DiscrimError(
            f"{path} accepts no sentence: no final state can be reached. List the states that may end one"
        )
    if (lexicon_path := lang.directory / "L_disambig.fst").exists():
        is_said = (grammar.ilabel == 0) | np.isin(grammar.ilabel, load_fst(lexicon_path).olabel)
        if unsaid := lang.spell(np.unique(grammar.ilabel[~is_said]).tolist()):
            fault = f"{path} has words with no pronunciation in {lexicon_path} ({' '.join(unsaid[:5])})"
            remedy = f"A grammar needs no {BEGIN} or {END}" if {BEGIN, END} & {*unsaid} else "Add them to the lexicon"
            if not _accepts_a_sentence(grammar.take(is_said)):
                raise DiscrimError(f"{fault}, and every sentence needs one. {remedy}")
            console.warn(f"{fault}; the sentences with them are left out. {remedy}")


def _accepts_a_sentence(grammar: Fst) -> bool:
    grammar, offsets = grammar.by_source()
    seen, waiting = {grammar.start}, [grammar.start]
    while waiting:
        if np.isfinite(grammar.final[state := waiting.pop()]):
            return True
        waiting += (new := set(grammar.target[offsets[state] : offsets[state + 1]].tolist()) - seen)
        seen |= new
    return False
