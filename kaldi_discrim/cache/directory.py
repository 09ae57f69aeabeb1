"""Creates a run's cache directory, and removes it afterwards unless it can be reused."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kaldi_discrim.cache import files, fingerprint
from kaldi_discrim.cache.corpus import Corpus
from kaldi_discrim.criteria.interface import Needs
from kaldi_discrim.io.files import naming
from kaldi_discrim.runtime.options import WorkOptions


@contextmanager
def open_cache(
    corpus: Corpus, needs: Needs, options: WorkOptions, checksums: dict[str, str], scratch: Path
) -> Iterator[files.Cache | None]:
    """Opens the cache for inputs with these `checksums`.

    Without --cache-dir it is in `scratch`, and is removed on exit.
    """
    if not options.cache:
        yield None
        return
    root = Path(options.cache_dir) if options.cache_dir else scratch / ".store"
    directory = root / fingerprint.cache_key(checksums, corpus.options, needs, files.VERSION)
    private = fingerprint.reads_pipes(corpus.features)
    with naming(root):
        if not options.cache_dir:  # a killed run's cache is of use only to the same run
            for other in {*root.glob("*")} - {directory}:
                shutil.rmtree(other, ignore_errors=True)
        root.mkdir(parents=True, exist_ok=True)
        if private:
            directory = Path(tempfile.mkdtemp(prefix="private-", dir=root))
        directory.mkdir(exist_ok=True)
    try:
        cache = files.Cache(directory)
        cache.remove_abandoned_files()
        yield cache
    finally:
        if private or not options.cache_dir:
            shutil.rmtree(directory if options.cache_dir else root, ignore_errors=True)
