"""Times the commands that search, and the whole job from a model to a better one, beside Kaldi's scripts."""

import os
import shutil
import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import kaldi_discrim as kd
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.io.reader import encode
from measuring import Cost, KaldiRecipe, Rows, measure

GRAPH, ALIGN, DENLATS, DECODE, TRAIN = "make-graph", "align", "make-denlats", "decode", "train --preset kaldi-mpe"
SAT = "train --sat true"
WHOLE_JOB = ALIGN, DENLATS, TRAIN

# The graph that make_denlats.sh would build from the transcripts $1 and the lang directory $2, for the model in $3.
_UNIGRAM_GRAPH = """set -eo pipefail
utils/sym2int.pl --map-oov "$(cat "$2/oov.int")" -f 2- "$2/words.txt" "$1" | cut -s -d' ' -f2- |
  utils/make_unigram_grammar.pl | fstcompile | fstarcsort --sort_type=ilabel >"$2/G.fst"
utils/mkgraph.sh "$2" "$3" "$4"
"""


@dataclass(frozen=True)
class Experiment:
    data: Path
    lang: Path
    model_dir: Path
    test_data: Path
    test_lang: Path
    graph: Path  # where ours goes, for the tables to share


@dataclass(frozen=True)
class Part:
    """A data directory, and the frames of each of its utterances."""

    directory: Path
    lengths: Mapping[str, int]

    @classmethod
    def whole(cls, directory: Path) -> "Part":
        return cls(directory, {key: len(matrix) for key, matrix in kd.read_features(f"scp:{directory}/feats.scp")})

    @property
    def frames(self) -> int:
        return sum(self.lengths.values())

    def tenth(self, directory: Path) -> "Part":
        return self._subset(list(self.lengths)[::10], directory)

    def shortest(self, directory: Path) -> "Part":
        return self._subset([min(self.lengths, key=self.lengths.__getitem__)], directory)

    def _subset(self, keys: Sequence[str], directory: Path) -> "Part":
        data, by_speaker = DataDirectory(self.directory), defaultdict(list)
        for key in keys:
            by_speaker[data.speakers[key]].append(key)
        tables = {"feats.scp": data.features, "utt2spk": data.speakers, "text": data.text}
        lines = {name: [f"{key} {table[key]}\n" for key in keys] for name, table in tables.items()}
        lines["spk2utt"] = [f"{speaker} {' '.join(own)}\n" for speaker, own in by_speaker.items()]
        directory.mkdir()
        for name, rows in lines.items():
            (directory / name).write_bytes(encode("".join(rows)))
        shutil.copyfile(self.directory / "cmvn.scp", directory / "cmvn.scp")
        return Part(directory, {key: self.lengths[key] for key in keys})


def _ours(command: str, *arguments: object) -> Cost:
    return measure([sys.executable, "-m", "kaldi_discrim", *command.split(), "--num-threads=1", *arguments])


def _prepare(experiment: Experiment, data: Path, out: Path) -> dict[str, Cost]:
    """Just as `train` with four directories would."""
    return {
        ALIGN: _ours(ALIGN, data, experiment.lang, experiment.model_dir, out / "ali"),
        DENLATS: _ours(DENLATS, data, experiment.lang, out / "ali", out / "denlats"),
    }


def _run_ours(experiment: Experiment, out: Path) -> dict[str, Cost]:
    shutil.rmtree(experiment.graph, ignore_errors=True)
    costs = {GRAPH: _ours(GRAPH, experiment.test_lang, experiment.model_dir, experiment.graph)}
    costs |= _prepare(experiment, experiment.data, out)
    prepared = {path: path.stat().st_mtime_ns for path in out.glob("*/*.1.gz")}
    costs[TRAIN] = _ours(TRAIN, experiment.data, experiment.lang, experiment.model_dir, out)
    if any(path.stat().st_mtime_ns != time for path, time in prepared.items()):
        sys.exit("train made its alignments or lattices again, so they would be counted twice")
    options = "--skip-scoring=true", f"--model={experiment.model_dir}/final.mdl"
    costs[DECODE] = _ours(DECODE, *options, experiment.graph, experiment.test_data, out / "decode")
    costs[SAT] = _ours(SAT, experiment.data, experiment.lang, experiment.model_dir, out / "sat")
    return costs


class Kaldi:
    """Its methods return CPU seconds, by the name of our command."""

    def __init__(self, experiment: Experiment, scratch: Path) -> None:
        self._experiment, self._recipe, self._out = experiment, KaldiRecipe(scratch), scratch / "kaldi"
        self._lang, self._test_lang = self._out / "lang", self._out / "test-lang"
        for source, copy in ((experiment.lang, self._lang), (experiment.test_lang, self._test_lang)):
            ignored = shutil.ignore_patterns("tmp")  # where mkgraph.sh keeps its earlier work
            shutil.copytree(source, copy, copy_function=shutil.copyfile, ignore=ignored)
            for folder in filter(Path.is_dir, (copy, *copy.rglob("*"))):
                folder.chmod(0o755)

    def build_graphs(self) -> dict[str, float]:
        """The unigram is of all the transcripts, so that a part of the data is searched as the whole would be."""
        run, model_dir, text = self._recipe.run, self._experiment.model_dir, self._experiment.data / "text"
        return {
            GRAPH: run("utils/mkgraph.sh", self._test_lang, model_dir, self._out / "graph"),
            DENLATS: run("bash", "-c", _UNIGRAM_GRAPH, "bash", text, self._lang, model_dir, self._out / "dengraph"),
        }

    def run_scripts(self, train: Part, test: Part) -> dict[str, float]:
        run, lang, data, out = self._recipe.run, self._lang, train.directory, self._out / train.directory.name
        ali, denlats, one_job = out / "ali", out / "denlats", ("--nj", 1)
        seconds = {ALIGN: run("steps/align_si.sh", *one_job, data, lang, self._experiment.model_dir, ali)}

        # make_denlats.sh keeps a graph that is newer than the model.
        graph = shutil.copytree(self._out / "dengraph", denlats / "dengraph") / "HCLG.fst"
        made = (ali / "final.mdl").stat().st_mtime_ns + 10**9
        os.utime(graph, ns=(made, made))
        seconds[DENLATS] = run("steps/make_denlats.sh", *one_job, data, lang, ali, denlats)
        if graph.stat().st_mtime_ns != made:
            sys.exit("make_denlats.sh built a graph of its own, from only a part of the transcripts")

        seconds[TRAIN] = run("steps/train_mpe.sh", data, lang, ali, denlats, out / "mpe")
        to_decode = self._out / "graph", test.directory, ali / "decode"
        seconds[DECODE] = run("steps/decode.sh", *one_job, "--skip-scoring", "true", *to_decode)
        return seconds


def search_rows(experiment: Experiment, scratch: Path) -> Rows:
    """Kaldi's fixed costs are its graphs, and what its scripts take for no frames, such as loading and updating.

    So each script runs on the shortest utterance as well as on the tenth, and its time is on the line through the two.
    """
    whole = Part.whole(experiment.data), Part.whole(experiment.test_data)
    tenth = whole[0].tenth(scratch / "train-tenth"), whole[1].tenth(scratch / "test-tenth")
    least = whole[0].shortest(scratch / "train-least"), whole[1].shortest(scratch / "test-least")
    kaldi = Kaldi(experiment, scratch) if os.environ.get("KALDI_ROOT") else None

    def frames(parts: tuple[Part, Part], name: str) -> int:
        return parts[name == DECODE].frames

    fixed: dict[str, float] = defaultdict(float)
    scaled: dict[str, float] = defaultdict(float)
    with ThreadPoolExecutor(1) as other_core:
        if kaldi:
            graphs, on_tenth = other_core.submit(kaldi.build_graphs), other_core.submit(kaldi.run_scripts, *tenth)
        costs = _run_ours(experiment, scratch / "ours")
        on_our_tenth = _prepare(experiment, tenth[0].directory, scratch / "ours-tenth")
        if kaldi:
            fixed |= graphs.result()
            for name, seconds in kaldi.run_scripts(*least).items():
                per_frame = (on_tenth.result()[name] - seconds) / (frames(tenth, name) - frames(least, name))
                fixed[name] += seconds - per_frame * frames(least, name)
                scaled[name] = per_frame * frames(whole, name)

    def row(label: str, names: Sequence[str], beside: Sequence[str]) -> tuple[str, ...]:
        ours, once = sum(costs[name].cpu for name in names), sum(fixed[name] for name in beside)
        theirs = once + sum(scaled[name] for name in beside)
        return (
            label,
            f"{ours:.1f}",
            *((f"{theirs:.1f}", f"{once:.1f}", f"{theirs / ours:.1f}") if kaldi else ("", "", "")),
            "" if label == GRAPH else f"{1e6 * ours / frames(whole, label):.1f}",
            f"{max(costs[name].memory for name in names):.0f}",
            f"{on_our_tenth[label].memory:.0f}" if label in on_our_tenth else "",
        )

    yield "Job", "CPU s", "Kaldi's", "Of which fixed", "Ratio", "µs per frame", "Peak MB", "On a tenth"
    for name in (GRAPH, ALIGN, DENLATS, DECODE):
        yield row(name, [name], [name])
    yield row("the whole kaldi-mpe job", WHOLE_JOB, WHOLE_JOB)
    yield row(SAT, [SAT], WHOLE_JOB)
