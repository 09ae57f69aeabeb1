"""Transcribes recordings with a system."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from kaldi_discrim.audio.joining import joined, opened
from kaldi_discrim.audio.origins import origins_of
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.errors import BadUtterance, DiscrimError
from kaldi_discrim.options import Options, nested, option
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.options import ThreadOptions
from kaldi_discrim.runtime.threads import Pool
from kaldi_discrim.system.acoustics import Acoustics
from kaldi_discrim.system.directory import PartOptions, SystemDirectory
from kaldi_discrim.system.reading import SpeechReader
from kaldi_discrim.system.transcribing import RecognitionOptions, Transcriber
from kaldi_discrim.transcript.outputs import OutputOptions, check_outputs, write_outputs
from kaldi_discrim.transcript.store import TranscriptStore
from kaldi_discrim.transcript.timed import Transcript


@dataclass(frozen=True, kw_only=True)
class TranscribeOptions(Options):
    outputs: OutputOptions = nested(OutputOptions(), "outputs")
    parts: PartOptions = nested(PartOptions(), "system")
    graph: str | None = option(None, "the graph directory; by default graph/ within <system-dir>")
    recognition: RecognitionOptions = nested(RecognitionOptions(), "search")
    running: ThreadOptions = nested(ThreadOptions(), "running")


def transcribe(
    system_dir: Path, paths: Sequence[Path], options: TranscribeOptions, console: Console, show: Callable[[str], None]
) -> None:
    """Calls `show` with each line of the result as soon as it is known."""
    system, skipped = SystemDirectory.at(system_dir, options.parts, options.graph), dict[str, str]()
    corpora = opened(paths)
    corpus, origins = joined(corpora), origins_of(*corpora)
    check_outputs(options.outputs, origins)
    acoustics, store, hypotheses = Acoustics(system), TranscriptStore(), {}
    transcriber, reader = Transcriber(acoustics, console), SpeechReader(acoustics, console, keeps_silent=True)

    keys = list(corpus.speakers)
    with Pool(options.running.num_threads) as pool, console.progress("Transcribing", len(keys)) as advance:
        utterances = reader.of_corpus(corpus, keys, skipped, pool.map)
        for speech, result in transcriber.transcribe(utterances, options.recognition, pool.map):
            advance(1)
            if isinstance(result, BadUtterance):
                skipped[speech.id] = str(result)
                continue
            if speech.is_silent:
                console.warn(f"{speech.id} is silent")
            for line in _lines(result):
                show(line)
            hypotheses[result.id] = [word.text for word in result.words]
            if options.outputs.wanted:
                store.add(result)

    if len(keys) == 1 and skipped:
        raise DiscrimError(f"{keys[0]}: {skipped[keys[0]]}")
    for key, reason in skipped.items():
        console.warn(f"skipped {key}: {reason}")
    if store:
        write_outputs(store, options.outputs, origins, console.warn)
    if corpus.transcripts.keys() & hypotheses.keys():
        show(_error_rate(corpus.transcripts, hypotheses, transcriber.lang))
    if not hypotheses or len(skipped) > options.running.max_skipped * len(keys):
        limit = options.running.max_skipped
        raise DiscrimError(f"{len(skipped)} of {len(keys)} utterances cannot be used, and --max-skipped is {limit:g}")


def _lines(transcript: Transcript) -> Iterator[str]:
    """The n best get their ranks after their ids, as from lattice-to-nbest."""
    ranked = {f"{transcript.id}-{rank}": text for rank, (text, _) in enumerate(transcript.alternatives, 1)}
    return (f"{key} {text}" if text else key for key, text in (ranked or {transcript.id: transcript.text}).items())


def _error_rate(references: Mapping[str, str], hypotheses: Mapping[str, Sequence[str]], lang: Lang) -> str:
    """The references are spelt as in the lexicon first, as `build` does, so that case and punctuation do not count."""
    from kaldi_discrim.lexicon.matching import Matcher  # these two are slow to load
    from kaldi_discrim.scoring.references import score_text

    matcher = Matcher(lang.vocabulary)
    return str(score_text({key: " ".join(matcher.match(text)) for key, text in references.items()}, hypotheses))
