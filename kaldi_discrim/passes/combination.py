"""Combines the lattices of two decodes of the same data."""

from collections.abc import Sequence
from pathlib import Path

from isal import igzip

from kaldi_discrim.dirs.job_files import LATTICES, JobArchives, job_files
from kaldi_discrim.dirs.output import DirectoryWriter
from kaldi_discrim.formats.lattice import read_lattice, write_lattice
from kaldi_discrim.io.archive import read_archive
from kaldi_discrim.io.tables import encode_entry
from kaldi_discrim.lattice.combination import Combiner
from kaldi_discrim.scoring.best_paths import Weights

# They are kept apart from lat.N.gz, which other commands may rescore with the first model.
COMBINED = f"combined/{LATTICES}"


def write_combined(
    first: Sequence[Path], second: Path, combiner: Combiner, weights: Weights, out: DirectoryWriter
) -> list[str]:
    """Joins each lattice of the `first` archives with that of the directory `second`, if any. Returns the new names.

    It is too quick to be worth threads or jobs.
    """
    others, names = JobArchives(job_files(second, LATTICES), read_lattice), []
    for job, path in enumerate(first, 1):
        names.append(COMBINED.format(job))
        with out.writing(names[-1]) as file, igzip.GzipFile("", "wb", 2, file, mtime=0) as archive:
            for key, own in read_archive(path, read_lattice):
                lattice = combiner(own, found[0], *weights) if (found := others.get(key)) else own
                archive.write(encode_entry(key, lattice, write_lattice))
    return names
