"""The kaldi-discrim command: arguments in, one library call, text out."""

import gc
import os
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from importlib import import_module

from kaldi_discrim import __version__
from kaldi_discrim.cli.heap import keep_freed_memory
from kaldi_discrim.errors import DiscrimError, printable

# Each is a module here with a `main(arguments)`. Only the one that is called gets imported.
COMMAND_GROUPS = {
    "to train and test a system": {
        "demo": "train and score on a small synthetic corpus",
        "build": "train a whole system from recordings and a lexicon",
        "transcribe": "print the words of recordings, with times if wanted",
        "adapt": "adapt a system or a model to a little speech of your own",
        "check": "report what would stop build or train, without training",
        "train": "train a model discriminatively",
        "make-graph": "build a decoding graph",
        "decode": "decode a data directory, and print the word error rate",
        "align": "find the times of the words and phones of transcripts",
        "compare": "say whether decodes differ from a baseline by more than chance",
    },
    "in a Kaldi recipe": {
        "copy-steps": "copy the drop-ins for Kaldi's scripts into a recipe",
        "make-features": "compute MFCC, filterbank or PLP features from recordings",
        "prepare-lang": "make a lang directory from a lexicon",
        "make-lm": "estimate, mix and prune n-gram language models",
        "train-ml": "train monophones or triphones by maximum likelihood",
        "make-denlats": "make denominator lattices",
        "rescore-lm": "rescore decoded lattices with another language model",
        "score": "rescore decoded lattices with a model, and print the word error rate",
    },
    "for research": {
        "tune": "search for the best training options for a system",
        "select": "choose the number of Gaussians in each state",
        "hlda": "estimate one HLDA transform, or several",
        "full-covariance": "give a model full covariances",
        "train-structured": "train a log-linear model over the scores of fixed HMMs",
    },
    "in pipes with Kaldi's programs": {
        "rescore": "replace the acoustic costs of lattices",
        "lattice-to-post": "turn lattices into signed posteriors for any criterion",
        "acc-stats": "accumulate numerator and denominator statistics",
        "sum-accs": "sum statistics",
        "update": "update a model from statistics",
        "loglikes": "compute log-likelihoods for latgen-faster-mapped",
        "info": "print the sizes of a model",
    },
}
COMMANDS = {name: summary for group in COMMAND_GROUPS.values() for name, summary in group.items()}
_RESUMABLE = (
    "build",
    "adapt",
    "make-features",
    "add-features",
    "train",
    "train-ml",
    "decode",
    "align",
    "make-denlats",
    "rescore-lm",
)
_INTERNAL = ("drop-in", "job", "add-features", "compute-cmvn", "train-map")  # what the drop-ins and --cmd call


class Abandoned(KeyboardInterrupt):
    """An interrupt of work that will start afresh, within a command that can otherwise continue."""


def usage() -> str:
    lines = ["usage: kaldi-discrim <command> [options] <arguments>"]
    for title, group in COMMAND_GROUPS.items():
        lines += ["", f"{title}:", *(f"  {name:<18}{summary}" for name, summary in group.items())]
    return "\n".join((*lines, "", "Each takes --help."))


def _complain(message: str) -> None:
    sys.stderr.write(f"{printable(message)}\n")  # in one write, as several threads may warn at once


@contextmanager
def _signals_as_interrupts() -> Iterator[None]:
    """Turns SIGTERM and SIGHUP into KeyboardInterrupt, so that we clean up. Under nohup, SIGHUP stays ignored."""
    numbers = [signal.SIGTERM, *([signal.SIGHUP] if signal.getsignal(signal.SIGHUP) == signal.SIG_DFL else [])]
    previous = {number: signal.signal(number, signal.default_int_handler) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def _lasting() -> Iterator[None]:
    """Spares the garbage collector what is made within the block, such as modules, both now and at the exit."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def main(argv: Sequence[str] | None = None) -> int:
    command, *arguments = (sys.argv[1:] if argv is None else argv) or [""]
    if command in ("-h", "--help", "--version"):
        print(f"kaldi-discrim {__version__}" if command == "--version" else usage())
        return 0
    if command not in (*COMMANDS, *_INTERNAL):
        if command:
            _complain(f"error: there is no command {command}")
        print(usage(), file=sys.stderr)
        return 1

    # We bring our own threads. BLAS would start one per core as NumPy loads, only for them to spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if argv is None:  # the process is our own
        keep_freed_memory()
    try:
        if command == "drop-in":
            command, *arguments = import_module(f"{__name__}.drop_in").command_line(arguments)
        with _signals_as_interrupts(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _complain(f"warning: {message}")
            with _lasting() if argv is None else nullcontext():
                module = import_module(f"{__name__}.{command.replace('-', '_')}")
            if argv is None:
                import_module("kaldi_discrim.runtime.workers").allow_forking()
            module.main(arguments)
            sys.stdout.flush()
    except DiscrimError as error:
        _complain(f"error: {error}")
        return 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again as it exits
        return 1
    except OSError as error:
        _complain(f"error: {error.filename or command}: {error.strerror or error}")
        return 1
    except MemoryError:
        print("error: out of memory; fewer threads need less", file=sys.stderr)
        return 1
    except KeyboardInterrupt as interrupt:
        can_continue = command in _RESUMABLE and not isinstance(interrupt, Abandoned)
        advice = "; the same command will continue from here" if can_continue else ""
        print(f"interrupted{advice}", file=sys.stderr)
        return 130
    return 0
