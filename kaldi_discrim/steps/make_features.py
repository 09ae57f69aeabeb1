"""Makes a data directory from recordings, as steps/make_mfcc.sh and steps/compute_cmvn_stats.sh do."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from kaldi_discrim.audio.extractor import CONF_FILES, Extractor
from kaldi_discrim.audio.recordings import Recordings, is_data_directory
from kaldi_discrim.dirs.output import DirectoryWriter
from kaldi_discrim.dirs.result import claim_result
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.formats.matrix import read_matrix
from kaldi_discrim.io.locations import OpenArchives
from kaldi_discrim.io.reader import encode
from kaldi_discrim.io.text import read_mapping
from kaldi_discrim.options import Options, nested, option
from kaldi_discrim.passes.features import Extent, FeaturePass
from kaldi_discrim.passes.interface import PassTotals
from kaldi_discrim.passes.runner import Jobs, PassJobs, SplitOptions, run_pass
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.skipped import check_skipped
from kaldi_discrim.steps.compute_cmvn import cmvn_stats, table_bytes, write_stats
from kaldi_discrim.steps.extraction import ExtractionOptions

_KEYS_SHOWN = 5

# A data directory's other tables, which are copied for the utterances, speakers or recordings that remain.
_OF_UTTERANCES = ("segments", "utt2lang", "utt2uniq", "utt2warp")
_OF_SPEAKERS = ("spk2gender", "spk2warp")
_OF_RECORDINGS = ("reco2dur", "reco2file_and_channel")


@dataclass(frozen=True, kw_only=True)
class MakeFeaturesOptions(Options):
    extraction: ExtractionOptions = nested(ExtractionOptions(), "features")
    compress: bool = option(True, "store each value in one byte, as Kaldi's scripts do")
    running: SplitOptions = nested(SplitOptions(), "running")

    @classmethod
    def own_names(cls) -> list[str]:
        """Names the options, without the one about unknown words that comes with those for running."""
        return [spec.name for spec in cls.specs() if spec.name != "max_unknown"]


def make_features(
    corpus: Path, directory: Path, options: MakeFeaturesOptions, console: Console, *, speed: float = 1
) -> dict[str, str]:
    """Writes a data directory of a corpus's usable utterances. Returns why each of the others was skipped."""
    recordings = _transcribed(Recordings.at(corpus))
    extractor = options.extraction.extractor(recordings)
    archive, warps = f"raw_{extractor.options.name}.{{}}.ark", read_warps(recordings)
    task = FeaturePass(recordings, extractor, archive, options.compress, warps=warps, speed=speed)
    jobs, home = task.jobs(options.running.nj), Path(os.path.abspath(directory))
    if os.path.realpath(corpus) == os.path.realpath(directory):
        raise DiscrimError(
            f"{directory} is the corpus itself, which is never written to. Give a new directory, or use the drop-in "
            "make_mfcc.sh, which adds features to a data directory in place"
        )
    with claim_result("make-features", directory, console, inputs=[corpus]) as out:
        totals = run_pass(task, jobs, out, options.running)
        write_feature_tables(out, totals, locate(totals, jobs, lambda job: home / archive.format(job)), extractor)
        utterances = _write_corpus_tables(out, recordings, totals.sums)
        held, archives = locate(totals, jobs, lambda job: out.path(archive.format(job))), OpenArchives()
        stats = cmvn_stats(utterances, lambda key: archives.load(held[key], read_matrix, key))
        with out.writing("cmvn.ark") as file:
            cmvn = write_stats(file, home / "cmvn.ark", stats)
        out.write("cmvn.scp", table_bytes(cmvn))
    speakers = [recordings.speakers[key] for key in sorted(totals.sums)]
    if speakers != sorted(speakers):
        out.console.say("The ids do not sort as their speakers do, so utils/validate_data_dir.sh needs --no-spk-sort.")
    out.console.say(f"Made {summary(totals, extractor)} by {len(utterances):,} speakers. Wrote {directory}.")
    return totals.skipped


def check_recordings(recordings: Recordings, options: MakeFeaturesOptions, console: Console) -> dict[str, int]:
    """Reports what `make_features` would skip or resample. Returns the number of frames of each usable utterance."""
    task = FeaturePass(_transcribed(recordings), options.extraction.extractor(recordings))
    jobs = PassJobs(task, list(enumerate(task.jobs(1), 1)), recordings.path, options.running.num_threads)
    with console.progress(task.label, len(recordings.speakers)) as advance:
        ((_, totals),) = jobs.each(advance)
    if not totals.count:
        check_skipped(totals.skipped, 0, options.running.max_skipped, console, task.inputs)
    if totals.skipped:  # all are named, since there is no log to list them in
        lines = (f"  {key}: {reason}" for key, reason in sorted(totals.skipped.items()))
        console.warn(
            "\n".join((f"{len(totals.skipped)} of {len(recordings.speakers)} utterances are unusable:", *lines))
        )
        check_skipped(totals.skipped, totals.count, options.running.max_skipped, Console(), task.inputs)
    for warning, keys in totals.warnings.items():
        more = f" and {len(keys) - _KEYS_SHOWN} more" if len(keys) > _KEYS_SHOWN else ""
        console.warn(f"{len(keys)} of {totals.count} utterances {warning}: {', '.join(keys[:_KEYS_SHOWN])}{more}")
    return {key: Extent(*extent).frames for key, extent in sorted(totals.sums.items())}


def _transcribed(recordings: Recordings) -> Recordings:
    """If any utterance has a transcript, those without one are unusable: a data directory's text has all or none."""
    if not recordings.transcripts:
        return recordings
    in_table = is_data_directory(recordings.path)
    faults = {
        key: f"{recordings.path / 'text'} has no transcript for it"
        if in_table
        else f"{recordings.locations[key]} has no .txt or .lab file beside it, nor a TextGrid with a speaker's tier"
        for key in recordings.speakers
        if key not in recordings.transcripts
    }
    return replace(recordings, faults=faults | recordings.faults)


def read_warps(recordings: Recordings) -> dict[str, float]:
    """Returns each utterance's VTLN factor, if the corpus is a data directory with spk2warp or utt2warp."""
    path = next(filter(Path.exists, (recordings.path / "spk2warp", recordings.path / "utt2warp")), None)
    if not path:
        return {}
    table, warps = read_mapping(path), {}
    for key in sorted(recordings.speakers.keys() - recordings.faults.keys()):
        owner = recordings.speakers[key] if path.name == "spk2warp" else key
        with suppress(KeyError, ValueError):
            warps[key] = float(table[owner])
        if not 0.5 <= warps.get(key, 0) <= 1.5:
            raise DiscrimError(f"{path} must give {owner} a warp factor from 0.5 to 1.5. Correct or remove the file")
    return warps


def locate(totals: PassTotals, jobs: Jobs, archive_of: Callable[[int], Path]) -> dict[str, str]:
    """Returns the table for feats.scp, given where each job's archive is."""
    job_of, ends, table = {key: job for job, keys in enumerate(jobs, 1) for key in keys}, dict[int, int](), {}
    archives = {job: str(archive_of(job)) for job in range(1, len(jobs) + 1)}
    for key, extent in totals.sums.items():
        start = ends.get(job := job_of[key], 0)
        table[key], ends[job] = f"{archives[job]}:{start + len(encode(key)) + 1}", start + Extent(*extent).size
    return table


def write_feature_tables(
    out: DirectoryWriter,
    totals: PassTotals,
    locations: Mapping[str, str],
    extractor: Extractor,
    *,
    durations: bool = True,
) -> None:
    """Writes feats.scp, the lengths of the utterances, and conf/."""
    extents = {key: Extent(*extent) for key, extent in totals.sums.items()}
    out.write("feats.scp", table_bytes(locations))
    out.write("utt2num_frames", table_bytes({key: extent.frames for key, extent in extents.items()}))
    if durations:
        out.write("utt2dur", table_bytes({key: f"{extent.seconds:.7g}" for key, extent in extents.items()}))
    out.write("frame_shift", f"{extractor.frame_shift:.7g}\n".encode())
    confs = extractor.conf_files()
    out.remove_all(f"conf/{name}" for name in CONF_FILES if name not in confs)
    for name, text in confs.items():
        out.write(f"conf/{name}", text.encode())


def _write_corpus_tables(out: DirectoryWriter, corpus: Recordings, usable: Mapping[str, Any]) -> dict[str, list[str]]:
    """Writes the tables that describe the corpus, for the usable utterances. Returns those by speaker.

    `usable` has the fields of each one's `Extent`.
    """
    by_speaker: dict[str, list[str]] = {}
    for key in sorted(usable):
        by_speaker.setdefault(corpus.speakers[key], []).append(key)
    recordings = {corpus.segment(key).recording for key in usable}
    tables = {
        "wav.scp": {name: corpus.locations[name] for name in recordings},
        "utt2spk": {key: corpus.speakers[key] for key in usable},
        "spk2utt": {speaker: " ".join(keys) for speaker, keys in by_speaker.items()},
        "text": {key: corpus.transcripts[key] for key in usable if corpus.transcripts},
    }
    for names, kept in ((_OF_UTTERANCES, usable), (_OF_SPEAKERS, by_speaker), (_OF_RECORDINGS, recordings)):
        for name in names:
            exists = is_data_directory(corpus.path) and (corpus.path / name).exists()
            tables[name] = {k: v for k, v in read_mapping(corpus.path / name).items() if k in kept} if exists else {}
    if corpus.segments and not is_data_directory(corpus.path):  # they come from TextGrids
        for key, extent in usable.items():
            segment = corpus.segment(key)
            end = segment.end or Extent(*extent).seconds
            tables["segments"][key] = f"{segment.recording} {segment.start:.6f} {end:.6f}"
    for name, table in tables.items():
        if table:
            out.write(name, table_bytes(table))
        else:
            out.remove(name)
    for name in ("stm", "glm"):  # for scoring with sclite
        if is_data_directory(corpus.path) and (corpus.path / name).is_file():
            out.copy(corpus.path / name, name)
    return by_speaker


def summary(totals: PassTotals, extractor: Extractor) -> str:
    kind = {"mfcc": "MFCC", "fbank": "filterbank", "plp": "PLP"}[extractor.options.name]
    minutes = sum(Extent(*extent).seconds for extent in totals.sums.values()) / 60
    length = f"{minutes / 60:.1f} hours" if minutes >= 60 else f"{minutes:.1f} minutes"
    features = f"{kind}{' and pitch' if extractor.pitch else ''} features at {extractor.sample_rate:g} Hz"
    return f"{features} for {totals.count:,} utterances ({length})"
