"""Adds features to a Kaldi data directory in place, as steps/make_mfcc.sh and steps/make_mfcc_pitch.sh do."""

import os
import shutil
from dataclasses import dataclass, replace
from pathlib import Path

from kaldi_discrim.audio.extractor import Extractor
from kaldi_discrim.audio.recordings import Recordings
from kaldi_discrim.dirs.output import DirectoryWriter, claim_output
from kaldi_discrim.dirs.pending import Pending
from kaldi_discrim.dirs.result import Result
from kaldi_discrim.io.files import naming, require_file, write_bytes, writing
from kaldi_discrim.options import nested, option
from kaldi_discrim.passes.features import FeaturePass
from kaldi_discrim.passes.runner import SplitOptions, run_pass
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.steps.compute_cmvn import table_bytes
from kaldi_discrim.steps.make_features import MakeFeaturesOptions, locate, read_warps, summary, write_feature_tables


@dataclass(frozen=True, kw_only=True)
class AddFeaturesOptions(MakeFeaturesOptions):
    running: SplitOptions = nested(SplitOptions(max_skipped=0.05), "running")
    paste_length_tolerance: int = option(2, "by how many frames pitch may differ from the other features", at_least=0)
    write_utt2num_frames: bool = option(True, "write utt2num_frames")
    write_utt2dur: bool = option(True, "write utt2dur")


def add_features(
    directory: Path, log_dir: Path | None, archive_dir: Path | None, options: AddFeaturesOptions, console: Console
) -> None:
    """As in Kaldi, silent utterances are kept, and recordings are resampled only if the conf file allows that.

    Several data directories may share `log_dir` and `archive_dir`, which are by default its subfolders log/ and data/.
    """
    require_file(directory / "wav.scp")
    recordings = Recordings.at(directory)
    extractor = options.extraction.extractor(recordings, resamples=bool(options.extraction.sample_frequency))
    extractor = replace(extractor, length_tolerance=options.paste_length_tolerance)
    name = f"{extractor.options.name}{'_pitch' if extractor.pitch else ''}_{Path(os.path.abspath(directory)).name}"
    task = FeaturePass(
        recordings, extractor, "{}.ark", options.compress, keeps_silent=True, warps=read_warps(recordings)
    )
    jobs, folder = task.jobs(options.running.nj), Path(os.path.abspath(archive_dir or directory / "data"))
    with (
        claim_output("add-features", directory, console) as out,
        claim_output("add-features", (log_dir or directory / "log") / f"make_{name}", out.console) as work,
    ):
        with naming(folder):
            folder.mkdir(parents=True, exist_ok=True)
        totals = run_pass(task, jobs, computed := Result(work), options.running)
        locations = locate(totals, jobs, lambda job: folder / f"raw_{name}.{job}.ark")
        write_feature_tables(tables := Pending(out), totals, locations, extractor, durations=options.write_utt2dur)
        _copy_conf_files(tables, extractor, options.extraction.configs)
        if not options.write_utt2num_frames:
            tables.remove("utt2num_frames")

        out.remove("feats.scp")  # it may point into the archives that are about to be replaced
        for job, keys in enumerate(jobs, 1):
            with writing(folder / f"raw_{name}.{job}.ark") as file, open(computed.path(f"{job}.ark"), "rb") as source:
                shutil.copyfileobj(source, file)
            of_job = {key: locations[key] for key in keys if key in locations}
            write_bytes(folder / f"raw_{name}.{job}.scp", table_bytes(of_job))
        tables.commit()
        shutil.rmtree(computed.scratch("finished").parent, ignore_errors=True)
    if totals.skipped:
        out.console.warn(
            f"feats.scp lacks the skipped utterances. To remove them, run utils/fix_data_dir.sh {directory}"
        )
    out.console.say(f"Made {summary(totals, extractor)}. Wrote {directory / 'feats.scp'}.")


def _copy_conf_files(out: DirectoryWriter, extractor: Extractor, configs: dict[str, Path]) -> None:
    """Keeps the user's conf files as they were written, unless an option has overridden them."""
    for conf in (extractor.options, extractor.pitch):
        if conf and conf.name in configs and conf.read(configs[conf.name]) == conf:
            out.copy(configs[conf.name], f"conf/{conf.name}.conf")
