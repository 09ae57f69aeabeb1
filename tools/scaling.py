#!/usr/bin/env python3
"""Measures each command's serial share, projects its speed on many cores, and times two threads against two jobs.

A command runs once on two threads, under serial_probe.py. Only the CPU time that a pool spends on items counts as
parallel: in a worker process, or in a thread with neither the GIL nor a lock of ours. All the rest is serial: the main
thread's, whether it is alone or beside a pool; what the pool's threads do while they hold the GIL or a lock; and a
worker's start, which more workers would not shorten. That needs no quiet machine.

The projection is the serial time, plus the time in which more threads would get through the same items in the same
order. It lets no serial work overlap with the rest. It knows nothing of memory bandwidth, or of waits for the disk.

The last column does need two idle cores. It is the wall time of two one-thread jobs at once, over twice the wall time
of a run on two threads. It needs Linux and a C compiler.
"""

import argparse
import compileall
import heapq
import json
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import kaldi_discrim
from measuring import Cost, Rows, measure, print_table

Command = Callable[[Path], Sequence[object]]  # the arguments, given the directory to write

TOOLS = Path(__file__).resolve().parent
CORES = 16, 64
_FRAME = re.compile(r'File ".*/kaldi_discrim/(.*)", line \d+ in (.*)')


@dataclass(frozen=True)
class Items:
    """One call of a pool."""

    name: str
    queued: int | None  # for each thread, or None if there is no limit
    seconds: list[float]  # of parallel work
    starts: list[float]  # what each worker process spent on getting started
    repeated: float  # what the probe added, to measure those
    forking: float  # the main thread's seconds for them all. It forks one after another

    def time_on(self, threads: int) -> float:
        """An item starts when a thread is free, and the results that `Pool.map` waits for have come."""
        window = len(self.seconds) if self.queued is None else threads * (1 + self.queued)
        free, done_up_to = [each * self.forking / max(len(self.starts), 1) for each in range(threads)], [0.0]
        for number, seconds in enumerate(self.seconds):
            end = max(free[0], done_up_to[max(number + 1 - window, 0)]) + seconds
            heapq.heapreplace(free, end)
            done_up_to.append(max(end, done_up_to[-1]))
        return done_up_to[-1]


@dataclass(frozen=True)
class Profile:
    cost: Cost
    calls: list[Items]
    main: float  # the main thread's CPU seconds
    places: dict[str, Counter[str]]  # of the serial samples, for the main thread and for the others

    @property
    def cpu(self) -> float:
        """Without the probe's repeats, and with only the slowest start of the workers that start together."""
        return self.cost.cpu - sum(call.repeated + sum(sorted(call.starts)[:-1]) for call in self.calls)

    @property
    def serial(self) -> float:
        return self.cpu - sum(sum(call.seconds) for call in self.calls)

    def speed_up(self, cores: int) -> float:
        return self.cpu / (self.serial + sum(call.time_on(cores) for call in self.calls))

    def serial_by_place(self) -> dict[str, float]:
        seconds: dict[str, float] = defaultdict(float)
        seconds["starting workers"] = starts = sum(max(call.starts, default=0) for call in self.calls)
        for kind, total in ("main", self.main), ("held", self.serial - self.main - starts):
            for place, count in self.places[kind].items():
                seconds[place] += total * count / self.places[kind].total()
        return seconds

    def idle(self, cores: int) -> dict[str, float]:
        """The wall seconds that each kind of call loses to too few or uneven items."""
        lost: dict[str, float] = defaultdict(float)
        for call in self.calls:
            lost[call.name] += call.time_on(cores) - sum(call.seconds) / cores
        return lost


def profile(module: str, arguments: Sequence[object], folder: Path) -> Profile:
    probe, include = folder.resolve() / "probe.so", sysconfig.get_path("include")
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", f"-I{include}", TOOLS / "serial_probe.c", "-o", probe], check=True)
    command = sys.executable, TOOLS / "serial_probe.py", folder, module, *arguments
    cost, places = measure(command, memory=False, LD_PRELOAD=str(probe)), defaultdict[str, Counter[str]](Counter)
    for sample in (folder / "samples.txt").read_text(errors="replace").split("\n@")[1:]:
        frame = _FRAME.search(sample)
        place = "imports" if "importlib._bootstrap" in sample else " ".join(frame.groups()) if frame else "elsewhere"
        places[sample.partition("\n")[0]][place] += 1
    items = json.loads((folder / "items.json").read_text())
    return Profile(cost, [Items(**call) for call in items["calls"]], items["main"], places)


def share_of_two_jobs(command: Command, folder: Path) -> float:
    def job(name: str, threads: int = 1) -> Cost:
        arguments = *command(folder / name), f"--num-threads={threads}"
        return measure([sys.executable, "-m", "kaldi_discrim", *arguments], memory=False)

    together, began = job("together", 2).wall, time.perf_counter()
    with ThreadPoolExecutor(2) as both:
        list(both.map(job, ("first", "second")))
    return (time.perf_counter() - began) / (2 * together)


def scaling_rows(commands: Mapping[str, Command], scratch: Path, two_jobs: bool, found: dict[str, Profile]) -> Rows:
    projected = (f"Projected, {cores} cores" for cores in CORES)
    yield "Command", "CPU s", "Serial", "Main thread, s", "Elsewhere, s", *projected, "Of two jobs"
    for name, command in commands.items():
        shutil.rmtree(folder := scratch / name, ignore_errors=True)
        folder.mkdir(parents=True)
        run = found[name] = profile("kaldi_discrim", [*command(folder / "out"), "--num-threads=2"], folder)
        yield (
            f"`{name}`",
            f"{run.cpu:.1f}",
            f"{run.serial / run.cpu:.1%}",
            f"{run.main:.2f}",
            f"{run.serial - run.main:.2f}",
            *(f"{run.speed_up(cores):.1f} times" for cores in CORES),
            f"{share_of_two_jobs(command, folder):.0%}" if two_jobs else "",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name in ("data", "lang", "ali", "denlats"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--decode", nargs=2, metavar=("GRAPH", "DATA"), help="measure decode too")
    parser.add_argument("--build", nargs=2, metavar=("DATA", "LEXICON"), help="measure build too")
    parser.add_argument("--only", nargs="+", metavar="COMMAND", help="leave out the other commands")
    parser.add_argument("--busy", action="store_true", help="leave out the last column")
    parser.add_argument("--keep", type=Path, help="keep the outputs and the tracebacks here, a folder for each command")
    parser.add_argument("--places", type=int, default=8, help="how many of the costliest places to list")
    given = parser.parse_args()
    inputs = given.data, given.lang, given.ali
    commands: dict[str, Command] = {
        "align": lambda out: ("align", *inputs, out),
        "make-denlats": lambda out: ("make-denlats", *inputs, out),
        "train": lambda out: ("train", *inputs, given.denlats, out),
    }
    if given.decode:
        commands["decode"] = lambda out: ("decode", f"--model={given.ali}/final.mdl", *given.decode, out)
    if given.build:
        commands["build"] = lambda out: ("build", *given.build, out)
    if unknown := set(given.only or ()).difference(commands):
        parser.error(f"--only takes some of {', '.join(commands)}, and not {unknown.pop()}")

    compileall.compile_dir(kaldi_discrim.__path__[0], quiet=1)  # as pip does, except for an editable install
    found: dict[str, Profile] = {}
    with tempfile.TemporaryDirectory() as scratch:
        chosen = {name: commands[name] for name in given.only or commands}
        print_table(scaling_rows(chosen, given.keep or Path(scratch), not given.busy, found))
    for name, run in found.items():
        for title, seconds in ("serial", run.serial_by_place()), (f"idle on {CORES[-1]} cores", run.idle(CORES[-1])):
            print(f"\n{name}, seconds {title}:")
            for place in heapq.nlargest(given.places, seconds, key=seconds.__getitem__):
                print(f"{seconds[place]:8.2f}  {place}")


if __name__ == "__main__":
    main()
