#!/usr/bin/env python3
"""Times the GMM recipe of Kaldi's mini_librispeech from audio to SAT, beside Kaldi's own scripts in KALDI_ROOT.

Each side has one thread, one job and a core of its own, and the two start each stage together. Both read the same
16-bit WAV files, which are written first and not timed. Kaldi's diagnostic scripts are left out.

A stage's limit is its multiply-adds, divided by the rate that this run measures for a matrix product. For features,
they are those of the window, FFT, mel filters and DCT. An alignment scores one pdf per frame, the right one, and an
iteration also accumulates for all its Gaussians. Search, trees, transforms and files count for nothing, so no program
would reach the limit.
"""

import argparse
import compileall
import math
import os
import sys
import tempfile
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

import kaldi_discrim
from corpora import write_tables
from kaldi_discrim.audio.recordings import Recordings
from kaldi_discrim.dirs.model import MODEL, OCCUPANCIES
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.formats.matrix import read_array
from kaldi_discrim.formats.model import load_model
from kaldi_discrim.io.locations import load_from
from kaldi_discrim.io.text import read_mapping
from kaldi_discrim.ml.options import Schedule
from kaldi_discrim.ml.stages import STAGES
from kaldi_discrim.runtime.threads import Pool
from measuring import Cost, KaldiRecipe, Rows, measure, print_table
from stages import ARITHMETIC, machine_rates

FRAME_SHIFT, FRAME_LENGTH, MEL_BINS, CEPSTRA = 0.01, 0.025, 23, 13
ONE_JOB, BOOST = ("--nj", 1), ("--boost-silence", 1.25)

Command = Sequence[object]


@dataclass(frozen=True)
class Speech:
    """Tables by utterance, with a WAV file for each."""

    tables: Mapping[str, Mapping[str, str]]
    seconds: Mapping[str, float]
    rate: int

    @classmethod
    def as_wav(cls, data: Path, directory: Path) -> "Speech":
        corpus, files, seconds, rates = Recordings.at(data), {}, {}, set()
        directory.mkdir()
        for number, key in enumerate(corpus.speakers):
            if key not in corpus.transcripts:
                raise DiscrimError(f"{data} has no transcript for {key}. Add one, or remove the utterance")
            sound = corpus.read(key)
            files[key], seconds[key] = str(directory / f"{number}.wav"), sound.duration
            soundfile.write(files[key], sound.samples.round().clip(-(2**15), 2**15 - 1).astype(np.int16), sound.rate)
            rates.add(sound.rate)
        if len(rates) > 1:
            raise DiscrimError(f"{data} has the sample rates {sorted(rates)}, and Kaldi takes only one. Resample it")
        return cls({"wav.scp": files, "text": corpus.transcripts, "utt2spk": corpus.speakers}, seconds, rates.pop())

    def repeated(self, copies: int) -> "Speech":
        """Each further copy has utterances and speakers of its own."""
        prefixes = [f"{number}-" for number in range(copies)] if copies > 1 else [""]
        tables = {
            name: {p + key: p + value if name == "utt2spk" else value for p in prefixes for key, value in table.items()}
            for name, table in self.tables.items()
        }
        return Speech(tables, {p + key: length for p in prefixes for key, length in self.seconds.items()}, self.rate)

    def shortest(self, count: int, copies: int) -> list[str]:
        """They are all from the first copy."""
        first = list(self.seconds)[: len(self.seconds) // copies]
        return sorted(first, key=self.seconds.__getitem__)[:count]


def write_data(tables: Mapping[str, Mapping[str, str]], keys: Sequence[str], directory: Path) -> None:
    kept = {name: {key: table[key] for key in sorted(keys) if key in table} for name, table in tables.items()}
    by_speaker: dict[str, list[str]] = {}
    for key, speaker in kept["utt2spk"].items():
        by_speaker.setdefault(speaker, []).append(key)
    directory.mkdir(parents=True)
    write_tables(directory, kept | {"spk2utt": {name: " ".join(own) for name, own in sorted(by_speaker.items())}})


def write_subset(data: Path, keys: Sequence[str], directory: Path) -> None:
    write_data({name: read_mapping(data / name) for name in ("feats.scp", "text", "utt2spk")}, keys, directory)
    cmvn = read_mapping(data / "cmvn.scp")
    write_tables(directory, {"cmvn.scp": {speaker: cmvn[speaker] for speaker in read_mapping(directory / "spk2utt")}})


def mfcc_work(rate: int) -> float:
    """The multiply-adds for a frame. Each FFT bin is squared, and lies in two mel filters."""
    window = int(FRAME_LENGTH * rate)
    padded = 1 << (window - 1).bit_length()
    return 2 * window + padded * math.log2(padded) + 2 * padded + MEL_BINS * CEPSTRA


def model_work(directory: Path, schedule: Schedule | None) -> float:
    """The multiply-adds for a frame, to align with a model, or with a `schedule` to train it."""
    gmms, frames_by_pdf = load_model(directory / MODEL).gmms, load_from(str(directory / OCCUPANCIES), read_array)
    gaussians = float(np.average(np.diff(gmms.offsets), weights=frames_by_pdf))
    if schedule is None:
        return 2 * gmms.dim * gaussians
    iterations = np.arange(schedule.num_iters)
    growing = np.interp(iterations, (2, schedule.max_iter_inc + 2), (1, gaussians))
    passes = 2 + np.isin(iterations, list(schedule.iterations(schedule.realign_iters)))
    return 2 * gmms.dim * float(passes @ growing)


@dataclass(frozen=True)
class Stage:
    """Its commands take a side's directory as `{}`."""

    name: str
    ours: Command
    kaldi: Sequence[Command]
    model: str = ""  # the directory of the model that it trains or aligns with
    schedule: Schedule | None = None


@dataclass(frozen=True)
class Recipe:
    lang: Path
    num_iters: int | None
    sizes: Mapping[str, Sequence[int]]

    def stages(self, corpus: Path, config: Path) -> list[Stage]:
        options = *ONE_JOB, "--mfcc-config", config
        scripts = ("steps/make_mfcc.sh", *options, "{}/data"), ("steps/compute_cmvn_stats.sh", "{}/data")
        return [
            Stage("make-features", ("make-features", *options, corpus, "{}/data"), scripts),
            self._train("mono", *ONE_JOB, *BOOST),
            self._align("mono", *BOOST),
            self._train("deltas", *BOOST, after="mono"),
            self._align("deltas"),
            self._train("lda-mllt", "--splice-opts", "--left-context=3 --right-context=3", after="deltas"),
            self._align("lda-mllt", kaldi_only=("--use-graphs", "true")),
            self._train("sat", after="lda-mllt"),
        ]

    def _align(self, model: str, *options: object, kaldi_only: Command = ()) -> Stage:
        arguments = *ONE_JOB, *options, "{}/data", self.lang, f"{{}}/{model}", f"{{}}/{model}_ali"
        return Stage(
            f"align with {model}", ("align", *arguments), [("steps/align_si.sh", *kaldi_only, *arguments)], model
        )

    def _train(self, kind: str, *options: object, after: str = "") -> Stage:
        """Few iterations still reach the full size, and the last of them aligns again."""
        changes: dict[str, object] = {}
        if self.num_iters:
            changes = {"num_iters": self.num_iters, "max_iter_inc": self.num_iters - 2}
            changes |= {"realign_iters": str(self.num_iters - 1)} if after else {}
        for name, value in changes.items():
            options += f"--{name.replace('_', '-')}", value
        *leaves, gaussians = self.sizes[kind]
        if after:
            paths = ["{}/data", self.lang, f"{{}}/{after}_ali", f"{{}}/{kind}"]
            our_sizes, kaldi_sizes = [*ONE_JOB, "--num-leaves", *leaves], [*leaves, gaussians]
        else:
            paths, our_sizes, kaldi_sizes = ["{}/shortest", self.lang, f"{{}}/{kind}"], [], []
        ours = "train-ml", "--type", kind, *options, *our_sizes, "--totgauss", gaussians, *paths
        kaldi = (
            f"steps/train_{kind.replace('-', '_')}.sh",
            *options,
            *(kaldi_sizes or ("--totgauss", gaussians)),
            *paths,
        )
        return Stage(f"train-ml --type {kind}", ours, [kaldi], kind, Schedule(**{**STAGES[kind].defaults, **changes}))


def _within(directory: Path, command: Command) -> list[object]:
    return [directory / word[3:] if isinstance(word, str) and word.startswith("{}/") else word for word in command]


def _ours(*arguments: object) -> Cost:
    return measure([sys.executable, "-m", "kaldi_discrim", *arguments], OPENBLAS_NUM_THREADS="1")


def recipe_rows(recipe: Recipe, speech: Speech, shortest: Sequence[str], kaldi: KaldiRecipe | None, out: Path) -> Rows:
    ours, theirs, config, keys = out / "ours", out / "kaldi", out / "mfcc.conf", list(speech.seconds)
    config.write_text(f"--use-energy=false\n--sample-frequency={speech.rate}\n")
    write_data(speech.tables, keys, out / "corpus")
    if kaldi:
        write_data(speech.tables, keys, theirs / "data")

    def run_kaldi(stage: Stage) -> float:
        return sum(kaldi.run(*_within(theirs, script)) for script in stage.kaldi) if kaldi else 0.0

    def row(name: str, cpu: float, beside: float, memory: float, limit: float) -> tuple[str, ...]:
        compared = (f"{beside:.1f}", f"{beside / cpu:.1f}") if kaldi else ("", "")
        return name, f"{cpu:.1f}", *compared, f"{memory:.0f}", f"{limit:.3f}"

    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, cores[:1])  # it holds for this thread, and the processes that it starts
    with Pool(1):
        rate = machine_rates()[ARITHMETIC]
    print(f"{sum(speech.seconds.values()) / 3600:.2f} hours; {rate / 1e9:.3g} G {ARITHMETIC} per second.\n")
    yield "Stage", "CPU s", "Kaldi's", "Ratio", "Peak MB", "Limit, s"
    figures = []
    with ThreadPoolExecutor(1, initializer=os.sched_setaffinity, initargs=(0, cores[-1:])) as other_core:
        for stage in recipe.stages(out / "corpus", config):
            if on_shortest := "{}/shortest" in stage.ours:
                for side in (ours, theirs) if kaldi else (ours,):
                    write_subset(side / "data", shortest, side / "shortest")
            beside = other_core.submit(run_kaldi, stage)
            cost = _ours(*_within(ours, stage.ours), "--num-threads=1")
            frames = sum(speech.seconds[key] for key in (shortest if on_shortest else keys)) / FRAME_SHIFT
            work = model_work(ours / stage.model, stage.schedule) if stage.model else mfcc_work(speech.rate)
            figures.append((cost.cpu, beside.result(), cost.memory, frames * work / rate))
            yield row(stage.name, *figures[-1])
    cpus, kaldi_cpus, peaks, limits = zip(*figures, strict=True)
    yield row("from audio to SAT", sum(cpus), sum(kaldi_cpus), max(peaks), sum(limits))


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("data", type=Path, help="a data directory with wav.scp and text")
    add("lang", type=Path, help="a lang directory, or a lexicon to make one from, which is not timed")
    add("--shortest", type=int, default=500, help="how many utterances the monophones are trained on [500]")
    add("--mono", type=int, default=1000, metavar="GAUSSIANS", help="the size of the monophones [1000]")
    for kind, size in {"deltas": (2000, 10000), "lda-mllt": (2500, 15000), "sat": (2500, 15000)}.items():
        add(f"--{kind}", type=int, nargs=2, default=size, metavar=("LEAVES", "GAUSSIANS"), help="[%(default)s]")
    add("--num-iters", type=int, help="the iterations of each stage, at least 3; by default the recipe's")
    add("--copies", type=int, default=1, help="repeat the data this many times, under new ids")
    add("--no-kaldi", action="store_true", help="run only our commands")
    add("--keep", type=Path, metavar="DIR", help="work in this new directory, and leave the models in ours/ and kaldi/")
    add("--scratch", help="a directory on a disk, with room for the WAV files and both sides' features")
    given = parser.parse_args()
    if min(given.shortest, given.copies) < 1 or (given.num_iters is not None and given.num_iters < 3):
        parser.error("--shortest and --copies must be at least 1, and --num-iters at least 3")
    if not (given.no_kaldi or os.environ.get("KALDI_ROOT")):
        parser.error("set KALDI_ROOT, or give --no-kaldi")
    if given.keep and given.keep.exists():
        parser.error(f"{given.keep} exists, and its results would be used again. Give --keep a new directory")
    return given


def main() -> None:
    given = parse_arguments()
    compileall.compile_dir(kaldi_discrim.__path__[0], quiet=1)  # as pip does, except for an editable install
    with tempfile.TemporaryDirectory(dir=given.scratch) as scratch:
        out, lang = Path(given.keep or scratch).resolve(), given.lang.resolve()
        out.mkdir(parents=True, exist_ok=True)
        if not (lang / "L.fst").exists():
            _ours("prepare-lang", lang, lang := out / "lang")
        speech = Speech.as_wav(given.data, out / "wav").repeated(given.copies)
        sizes = {"mono": [given.mono], "deltas": given.deltas, "lda-mllt": given.lda_mllt, "sat": given.sat}
        kaldi = None if given.no_kaldi else KaldiRecipe(Path(scratch).resolve())
        shortest = speech.shortest(given.shortest, given.copies)
        print_table(recipe_rows(Recipe(lang, given.num_iters, sizes), speech, shortest, kaldi, out))


if __name__ == "__main__":
    try:
        main()
    except DiscrimError as error:
        sys.exit(str(error))
