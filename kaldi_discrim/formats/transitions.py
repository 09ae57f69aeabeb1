"""The transition model that heads every Kaldi acoustic model, and the topology within it."""

from pathlib import Path

import numpy as np

from kaldi_discrim.arguments import checked
from kaldi_discrim.arrays import ints
from kaldi_discrim.errors import FormatError
from kaldi_discrim.formats.matrix import read_member, write_member
from kaldi_discrim.io.files import load
from kaldi_discrim.io.kinds import ACOUSTIC_MODEL, GMM, reads
from kaldi_discrim.io.locations import load_from
from kaldi_discrim.io.reader import Reader, parse_numbers
from kaldi_discrim.io.writer import Writer
from kaldi_discrim.model.transitions import NO_PDF, HmmState, Topology, TransitionModel

_MAX_PHONE = 1 << 20
_MAX_TRANSITION_IDS = 1 << 24


@checked
def load_transitions(path: Path | str) -> TransitionModel:
    """Reads the transition model at the head of a Kaldi model of any kind, such as nnet3.

    Parameters
    ----------
    path : str or Path
        A string may also be a pipe or `-`, as in Kaldi. A `Path` is always a file.

    Returns
    -------
    TransitionModel
        The rest of the file is not read.

    Raises
    ------
    DiscrimError
        If the file is missing, or does not start with a transition model.
    """
    return load_from(path, read_transitions) if isinstance(path, str) else load(path, read_transitions)


@reads(ACOUSTIC_MODEL, GMM)
def read_transitions(reader: Reader) -> TransitionModel:
    """Reads the head of a model of any kind, and leaves the reader at the rest."""
    reader.read_mode()
    reader.expect("<TransitionModel>")
    topology = read_topology(reader)
    kind = reader.expect("<Triples>", "<Tuples>")
    width = 3 if kind == "<Triples>" else 4
    states = reader.integers(width * reader.count()).reshape(-1, width)[:, [0, 1, 2, -1]]
    reader.expect(kind.replace("<", "</"))
    reader.expect("<LogProbs>")
    log_probs = read_member(reader, 1).astype(np.float32)
    reader.expect("</LogProbs>")
    reader.expect("</TransitionModel>")

    num_ids = 0
    for phone, state, *pdfs in states.tolist():
        if phone not in topology.entry_of_phone or not 0 <= state < len(topology.of(phone)) - 1 or min(pdfs) < 0:
            raise FormatError(f"the transition model does not fit its topology at state {state} of phone {phone}")
        num_ids += len(topology.of(phone)[state].transitions)
    if not 0 < num_ids == len(log_probs) - 1 < _MAX_TRANSITION_IDS:
        raise FormatError(f"the transition model has {num_ids} transitions but {len(log_probs) - 1} probabilities")
    return TransitionModel(topology, ints(states), log_probs)


def read_topology(reader: Reader) -> Topology:
    reader.expect("<Topology>")
    topology = _read_binary_topology(reader) if reader.binary else _read_text_topology(reader)
    for entry in topology.entries:
        if any(not 0 <= target < len(entry) for state in entry for target, _ in state.transitions):
            raise FormatError("the topology has a transition to a state that it lacks")
    for phone, index in topology.entry_of_phone.items():
        if not 0 < phone < _MAX_PHONE or index >= len(topology.entries):
            raise FormatError(f"the topology is damaged at phone {phone}")
    return topology


def _read_binary_topology(reader: Reader) -> Topology:
    reader.integer_vector()  # the phones, which the next list gives again
    entry_of_phone = {phone: entry for phone, entry in enumerate(reader.integer_vector().tolist()) if entry >= 0}
    num_entries = reader.integer()
    if two_pdfs := num_entries == -1:
        num_entries = reader.count()

    def read_state() -> HmmState:
        forward = reader.integer()
        self_loop = reader.integer() if two_pdfs else forward
        return HmmState(forward, self_loop, tuple((reader.integer(), reader.real()) for _ in range(reader.count())))

    entries = tuple(tuple(read_state() for _ in range(reader.count())) for _ in range(num_entries))
    reader.expect("</Topology>")
    return Topology(entries, entry_of_phone)


def _read_text_topology(reader: Reader) -> Topology:
    entries: list[tuple[HmmState, ...]] = []
    entry_of_phone: dict[int, int] = {}
    while reader.expect("<TopologyEntry>", "</Topology>") == "<TopologyEntry>":
        reader.expect("<ForPhones>")
        entry_of_phone |= dict.fromkeys(parse_numbers(reader.until(b"</ForPhones>"), np.int32).tolist(), len(entries))
        states: list[HmmState] = []
        while reader.expect("<State>", "</TopologyEntry>") == "<State>":
            reader.expect(str(len(states)))
            states.append(_read_text_state(reader))
        entries.append(tuple(states))
    return Topology(tuple(entries), entry_of_phone)


def _read_text_state(reader: Reader) -> HmmState:
    forward = self_loop = NO_PDF
    transitions = []
    fields = ("<PdfClass>", "<ForwardPdfClass>", "<SelfLoopPdfClass>", "<Transition>")
    while (field := reader.expect(*fields, "</State>")) != "</State>":
        if field == "<Transition>":
            transitions.append((reader.integer(), float(np.float32(np.clip(reader.real(), 0, 1)))))
        elif field == "<SelfLoopPdfClass>":
            self_loop = reader.integer()
        else:
            forward = self_loop = reader.integer()
    return HmmState(forward, self_loop, tuple(transitions))


def write_transitions(writer: Writer, model: TransitionModel) -> None:
    writer.write_mode()
    writer.line("<TransitionModel>")
    writer.line("<Topology>")
    (_write_binary_topology if writer.binary else _write_text_topology)(writer, model.topology)
    writer.line("</Topology>")

    kind, width = ("Triples", 3) if model.topology.has_one_pdf_per_state else ("Tuples", 4)
    writer.token(f"<{kind}>")
    writer.integer(len(model.states))
    writer.newline()
    for rows in [model.states] if writer.binary else model.states[:, None]:
        writer.integers(rows[:, :width])
        writer.newline()
    writer.line(f"</{kind}>")
    writer.line("<LogProbs>")
    write_member(writer, model.log_probs)
    writer.line("</LogProbs>")
    writer.line("</TransitionModel>")


def _write_binary_topology(writer: Writer, topology: Topology) -> None:
    phones = sorted(topology.entry_of_phone)
    for values in (phones, [topology.entry_of_phone.get(phone, -1) for phone in range(phones[-1] + 1)]):
        writer.integer_vector(values)
    two_pdfs = not topology.has_one_pdf_per_state
    marker = [-1] if two_pdfs else []  # says that each state has a second pdf class, for its self-loop
    writer.integers([*marker, len(topology.entries)])
    for entry in topology.entries:
        writer.integer(len(entry))
        for state in entry:
            classes = [state.forward_pdf_class, state.self_loop_pdf_class] if two_pdfs else [state.forward_pdf_class]
            writer.integers([*classes, len(state.transitions)])
            for target, probability in state.transitions:
                writer.integer(target)
                writer.real(probability)


def _write_text_topology(writer: Writer, topology: Topology) -> None:
    for index, entry in enumerate(topology.entries):
        writer.line("<TopologyEntry>")
        writer.line("<ForPhones>")
        writer.line(*sorted(phone for phone, its_entry in topology.entry_of_phone.items() if its_entry == index))
        writer.line("</ForPhones>")
        for number, state in enumerate(entry):
            writer.token("<State>", number)
            if state.forward_pdf_class != NO_PDF and topology.has_one_pdf_per_state:
                writer.token("<PdfClass>", state.forward_pdf_class)
            elif state.forward_pdf_class != NO_PDF:
                writer.token("<ForwardPdfClass>", state.forward_pdf_class)
                writer.token("<SelfLoopPdfClass>", state.self_loop_pdf_class)
            for target, probability in state.transitions:
                writer.token("<Transition>", target, f"{probability:.9g}")
            writer.line("</State>")
        writer.line("</TopologyEntry>")
