"""The text of a lang directory's topo file, with the HMMs that Kaldi's recipes use."""

from collections.abc import Iterable

_Transitions = dict[int, float]  # probabilities, by next state


def topology_text(speech: Iterable[int], num_states: int, silence: Iterable[int], num_silence_states: int) -> str:
    left_to_right = [_onward(state) for state in range(num_states)]
    lines = ["<Topology>", *_entry(speech, left_to_right), *_entry(silence, _silence(num_silence_states))]
    return "\n".join((*lines, "</Topology>", ""))


def _onward(state: int) -> _Transitions:
    return {state: 0.75, state + 1: 0.25}


def _silence(num_states: int) -> list[_Transitions]:
    """The first state leads to all but the last, and the middle ones to all but the first."""
    last = num_states - 1
    choices = [range(last), *[range(1, num_states)] * (last - 1)] if last else []
    return [*(dict.fromkeys(targets, 1 / last) for targets in choices), _onward(last)]


def _entry(phones: Iterable[int], states: list[_Transitions]) -> list[str]:
    lines = ["<TopologyEntry>", "<ForPhones>", " ".join(map(str, phones)), "</ForPhones>"]
    for state, transitions in enumerate(states):
        arcs = " ".join(f"<Transition> {target} {probability:.15g}" for target, probability in transitions.items())
        lines.append(f"<State> {state} <PdfClass> {state} {arcs} </State>")
    return [*lines, f"<State> {len(states)} </State>", "</TopologyEntry>"]
