"""A trained system in memory, which transcribes and aligns audio."""

import os
import threading
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_discrim.api.options import given
from kaldi_discrim.arguments import checked, described, is_number, numbers
from kaldi_discrim.audio.files import Sound, first_in_use
from kaldi_discrim.audio.joining import one_recording
from kaldi_discrim.errors import ArgumentError, BadUtterance
from kaldi_discrim.runtime.console import Console, LoggingConsole
from kaldi_discrim.system.acoustics import Acoustics
from kaldi_discrim.system.aligning import Aligner
from kaldi_discrim.system.directory import PartOptions, SystemDirectory
from kaldi_discrim.system.reading import LEAST_RATE, MOST_RATE, SpeechReader
from kaldi_discrim.system.speech import Speech
from kaldi_discrim.system.transcribing import RecognitionOptions, Transcriber
from kaldi_discrim.transcript.timed import Transcript

_FULL_SCALE = 32768
_OVERSHOOT = 8  # floats may go this far beyond full scale, as after mixing or filtering
_MOST_CHANNELS = 64


class System:
    """A model with its features, lexicon and graph, from `load_system`.

    Threads may share it, and most of its work releases the GIL. Each call takes its audio as one speaker's, or as
    several voices if it is long, and adapts to that audio alone. Warnings go to the logger `kaldi_discrim`.
    """

    def __init__(self, directory: SystemDirectory) -> None:
        self._acoustics, self._console, self._lock = Acoustics(directory), LoggingConsole(), threading.Lock()
        self._reader = SpeechReader(self._acoustics, self._console, keeps_silent=True)
        self._transcriber: Transcriber | None = None
        self._aligner: Aligner | None = None

    def __repr__(self) -> str:
        return f"System({str(self._acoustics.system.model_dir.directory)!r})"

    @property
    def sample_rate(self) -> float:
        """The model's rate, in Hz. Audio at any other is resampled."""
        return self._acoustics.system.extractor.sample_rate

    def transcribe(
        self,
        audio: str | Path | np.ndarray,
        rate: int | None = None,
        *,
        nbest: int | None = None,
        lmwt: float | None = None,
        beam: float = RecognitionOptions.beam,
        fmllr: bool = True,
    ) -> Transcript:
        """Recognises the words of a recording, as the command `transcribe` does. The first call reads the graph.

        Parameters
        ----------
        audio : str, Path or array of shape (n_samples,) or (n_samples, n_channels)
            A file, or samples: int16, or floats from -1 to 1. Of several channels, the first that is in use is taken.
        rate : int, optional
            The samples' rate in Hz. Samples need it, and a file has its own.
        nbest : int, optional
            How many of the likeliest sentences to put in the result's `alternatives`.
        lmwt : float, optional
            The language model's weight; by default the system's own, or 14.
        beam : float, default=12.0
            The search's beam. A narrower one is quicker.
        fmllr : bool, default=True
            Whether to adapt to the speaker, if there is enough speech.

        Returns
        -------
        Transcript
            The words with the fewest expected errors, and their phones. Each has its word's posterior as confidence.

        Raises
        ------
        BadUtterance
            If the audio cannot be read or used.
        DiscrimError
            If the system has no graph, or an argument is wrong.

        Examples
        --------
        >>> for word in system.transcribe("talk.wav").words:
        ...     print(word.start, word.end, word.text, word.confidence)
        """
        keywords = {"nbest": nbest, "lmwt": lmwt, "beam": beam, "fmllr": fmllr}
        options, speech = RecognitionOptions.of(given(keywords, RecognitionOptions)), self._speech(audio, rate)
        with self._lock:
            self._transcriber = self._transcriber or Transcriber(self._acoustics)
        ((_, result),) = self._transcriber.transcribe([speech], options)
        return _raising(speech, result)

    def align(self, audio: str | Path | np.ndarray, text: str, rate: int | None = None) -> Transcript:
        """Finds when the words of a transcript and their phones are spoken, as the command `align` does.

        Parameters
        ----------
        audio : str, Path or array
            As for `transcribe`.
        text : str
            The words. Case and punctuation need not be the lexicon's, and an unknown word's phones are guessed.
        rate : int, optional
            The samples' rate in Hz.

        Returns
        -------
        Transcript
            The timed words and phones, with a `score` for the fit, any `mismatches`, and the `guessed` pronunciations.

        Raises
        ------
        BadUtterance
            If the audio cannot be read or is silent, or the text has no words.
        DiscrimError
            If an argument is wrong.

        Examples
        --------
        >>> [(phone.text, phone.start) for phone in system.align(samples, "Hello, world.", rate=16000).phones]
        """
        if not isinstance(text, str):
            raise ArgumentError(f"text must be a str, not {described(text)}: call align(audio, text, rate)")
        if text.lower().endswith((".txt", ".lab", ".textgrid")) and os.path.isfile(text):
            raise ArgumentError(f"text must be the words themselves, not the path {text}. Read the file first")
        if (speech := self._speech(audio, rate)).is_silent:
            raise BadUtterance(f"{speech.id}: it is silent")
        with self._lock:
            self._aligner = self._aligner or Aligner(self._acoustics)
        return _raising(speech, self._aligner.align([speech], [text])[0])

    def _speech(self, audio: Any, rate: int | None) -> Speech:
        if not isinstance(audio, str | os.PathLike):
            channel = self._acoustics.system.extractor.options.channel
            return self._reader.of_sound(_sound(audio, rate, channel, self._console))
        if rate is not None:
            raise ArgumentError("rate is only for samples, since a file has its own")
        corpus, skipped = one_recording(Path(audio)), dict[str, str]()
        for speech in self._reader.of_corpus(corpus, corpus.speakers, skipped):
            return speech
        raise BadUtterance(*skipped.values())


@checked
def load_system(
    directory: str | Path,
    *,
    lang: str | Path | None = None,
    mfcc_config: str | Path | None = None,
    graph: str | Path | None = None,
) -> System:
    """Opens a system, to transcribe and align with. Each file is read once, when it is first needed.

    Parameters
    ----------
    directory : str or Path
        A directory from `build`, or that of a Kaldi GMM model. One from `save_system` has a network, and needs PyTorch.
    lang, mfcc_config, graph : str or Path, optional
        The lang directory, the features' conf file or folder, and the graph directory; by default lang/, conf/ and
        graph/ within `directory`. Only `System.transcribe` needs a graph.

    Returns
    -------
    System

    Raises
    ------
    DiscrimError
        If a part is missing or damaged, or does not fit the model.

    Examples
    --------
    >>> system = kd.load_system("exp/tri3", lang="data/lang", mfcc_config="conf/mfcc.conf", graph="exp/tri3/graph")
    """
    # Absolute, since some files are read later, perhaps from another working directory.
    parts = [os.path.abspath(path) if path else None for path in (lang, mfcc_config, graph)]
    options = PartOptions(lang=parts[0], mfcc_config=parts[1])
    return System(SystemDirectory.at(Path(os.path.abspath(directory)), options, parts[2]))


def _raising(speech: Speech, result: Transcript | BadUtterance) -> Transcript:
    if isinstance(result, BadUtterance):
        raise BadUtterance(f"{speech.id}: {result}")
    return result


def _sound(audio: Any, rate: int | None, channel: int, console: Console) -> Sound:
    samples = numbers("audio", audio, "(n_samples,) or (n_samples, n_channels)", 1, 2)
    if rate is None or not (is_number(rate) and LEAST_RATE <= rate <= MOST_RATE):
        raise ArgumentError(f"samples need their rate in Hz, such as rate=16000, not {described(rate)}")
    if not samples.size:
        raise BadUtterance("the audio has no samples")
    channels = samples.reshape(len(samples), -1)
    if samples.ndim == 2 and len(channels) < channels.shape[1]:  # channels first, as from librosa or torchaudio
        channels = channels.T
    if channels.shape[1] > _MOST_CHANNELS:
        raise ArgumentError(f"audio must be samples, but its shape is {samples.shape}. Are these features?")
    if channel >= channels.shape[1]:
        raise BadUtterance(f"the audio has no channel {channel}, which the conf file asks for")
    scale, middle = _scale(channels, console), 128 * (samples.dtype == np.uint8)
    channel = first_in_use(channels) if channel < 0 else channel
    scaled = channels[:, channel].astype(np.float32)
    scaled -= middle
    scaled *= scale
    sound = Sound(scaled, round(float(rate)), channel, channels.shape[1])
    if sound.is_silent and scaled.any():
        console.warn("the samples are too small to be speech. Give int16, or floats from -1 to 1")
    return sound


def _scale(samples: np.ndarray, console: Console) -> float:
    """Returns the factor that brings samples to the range of 16 bits."""
    peak, dtype = max(float(samples.max()), -float(samples.min())), samples.dtype
    if not np.isfinite(peak):
        raise BadUtterance("the audio has samples that are not numbers")
    if dtype in (np.uint8, np.int8):
        return 256
    if dtype.kind == "i" and (peak <= _FULL_SCALE or dtype == np.int32):
        return 1 if peak <= _FULL_SCALE else 1 / 65536
    if dtype.kind == "f" and peak <= _OVERSHOOT:
        return _FULL_SCALE
    if dtype.kind == "f" and peak <= _OVERSHOOT * _FULL_SCALE:
        console.warn(f"the samples are floats of up to {peak:.0f}, not 1, so they are taken to be on int16's scale")
        return 1
    raise ArgumentError(f"audio must be int16, or floats from -1 to 1, not {dtype} of up to {peak:g}")
