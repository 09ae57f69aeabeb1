"""Makes a data directory of a corpus of recordings, with a system's own features."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from kaldi_discrim.arrays import Floats
from kaldi_discrim.audio.recordings import Recordings
from kaldi_discrim.dirs.result import claim_result
from kaldi_discrim.errors import BadUtterance
from kaldi_discrim.features.transforms import cmvn_statistics
from kaldi_discrim.lexicon.matching import Matcher
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.options import JobOptions
from kaldi_discrim.runtime.skipped import check_skipped
from kaldi_discrim.runtime.threads import Pool
from kaldi_discrim.steps.compute_cmvn import table_bytes, write_stats
from kaldi_discrim.system.acoustics import Acoustics
from kaldi_discrim.system.aligning import Aligner
from kaldi_discrim.system.directory import SystemDirectory
from kaldi_discrim.system.pauses import is_long, pieces
from kaldi_discrim.system.reading import SpeechReader
from kaldi_discrim.system.speech import Speech


class _Cutter:
    """Cuts long recordings at their pauses, so that some of each can be held out."""

    def __init__(self, acoustics: Acoustics) -> None:
        self._acoustics = acoustics

    @cached_property
    def _aligner(self) -> Aligner:
        return Aligner(self._acoustics)

    def __call__(self, speech: Speech, text: str) -> list[tuple[Speech, str]]:
        """Returns each piece with its words. It has none where the speech and the transcript differ."""
        if text and not is_long(speech):
            return [(speech, text)]
        (aligned,) = self._aligner.align([speech], [text]) if text else (None,)
        if aligned is None or isinstance(aligned, BadUtterance):
            return [(piece, "") for piece in pieces(speech)]

        def words_in(piece: Speech) -> str:
            if any(each.start < piece.end and piece.start <= each.end for each in aligned.mismatches):
                return ""
            return " ".join(
                word.text for word in aligned.words if piece.start <= (word.start + word.end) / 2 < piece.end
            )

        return [(piece, words_in(piece)) for piece in pieces(speech)]


def write_data(
    corpus: Recordings, system: SystemDirectory, directory: Path, running: JobOptions, console: Console
) -> None:
    """Writes the utterances that can be used, with their transcripts in the lexicon's spelling."""
    acoustics, matcher, skipped = Acoustics(system), Matcher(system.lang.vocabulary), dict[str, str]()
    cut, speakers, text, cmvn = _Cutter(acoustics), dict[str, str](), dict[str, str](), dict[str, Floats]()

    def features(pool: Pool) -> Iterator[tuple[str, np.ndarray]]:
        with console.progress("Reading recordings", len(corpus.speakers)) as advance:
            for speech in SpeechReader(acoustics, console).of_corpus(corpus, corpus.speakers, skipped, pool.map):
                parts = cut(speech, corpus.transcripts.get(speech.id, "")) if len(speech.features) else []
                if not parts:
                    skipped[speech.id] = "it has no speech"
                for number, (piece, words) in enumerate(parts, 1):
                    key = speech.id if len(parts) == 1 else f"{speech.id}+{number:04}"
                    speakers[key], text[key] = speech.speaker, " ".join(matcher.match(words))
                    cmvn[speech.speaker] = cmvn_statistics(piece.features) + cmvn.get(speech.speaker, 0)
                    yield key, piece.features
                advance(1)

    with claim_result("adapt", directory, Console()) as out, Pool(running.num_threads) as pool:
        for name, matrices in (("feats", features(pool)), ("cmvn", cmvn.items())):
            with out.writing(f"{name}.ark") as file:
                table = write_stats(file, directory.absolute() / f"{name}.ark", matrices)
            out.write(f"{name}.scp", table_bytes(table))
        used = len(corpus.speakers) - len(skipped)
        check_skipped(skipped, used, running.max_skipped, console, f"{corpus.path} and {system.model_dir.directory}")
        out.write("utt2spk", table_bytes(speakers))
        out.write("text", table_bytes(text))
