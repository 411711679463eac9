"""Times vconfs and its peers in turns. Times include mounting, and every answer is checked."""

import hashlib
import json
import math
import os
import random
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import bench_index
import synthetic as make
from mounted import VCONFS, figure, megabytes, mounted

INPUTS = Path(os.environ.get("VCONFS_BENCH_DIR", "target/bench")).resolve()
ROUNDS, PATIENCE = 3, 30
WORDS = (
    "a about again and bill but call can card could day for from get good have help here how is it"
    " just know last let line me month need new not now number of on one pay plan please right see"
    " send so thanks that the then there this time to want was we week what when will with yes you"
)
MOUNTERS = {
    "fuse-zip": "fuse-zip -r $SOURCE m",
    "mount-zip": "mount-zip -q $SOURCE m",
    "ratarmount": "ratarmount --index-file :memory: $SOURCE m",
}
SEEK = (
    f"{sys.executable} -c 'import os, random, sys; file = os.open(sys.argv[1], os.O_RDONLY);"
    " places = random.Random(0).sample(range(390_000_000), 300);"
    " print(sum(len(os.pread(file, 1 << 16, at)) for at in places))'"
)


def talk(number: int, turns: int) -> make.Json:
    """Every hundredth mentions a chargeback."""
    generator, words = random.Random(number), WORDS.split()
    lines = [" ".join(generator.choices(words, k=16)) + "." for _ in range(turns)]
    lines[0] += " A chargeback." * (number % 100 == 0)
    return make.transcript((5.0 * n, 5.0 * n + 4.5, n % 2, line) for n, line in enumerate(lines))


def talks(path: Path, count: int, turns: int) -> None:
    make.write_bundle(path, ((make.vcon(n, analysis=[talk(n, turns)]), []) for n in range(count)))


def calls(path: Path, count: int, size: int) -> None:
    def call(number: int) -> tuple[make.Json, list[bytes]]:
        sound = make.noise(size, number)
        dialog = [make.recording(sound, inline=False)]
        return make.vcon(number, dialog=dialog, analysis=[talk(number, 24)]), [sound]

    make.write_bundle(path, map(call, range(count)))


def loose(path: Path, count: int, size: int) -> None:
    path.mkdir()
    for number in range(count):
        dialog = [make.recording(make.noise(size, number), inline=True)] if size else []
        one = make.vcon(number, dialog=dialog, analysis=[talk(number, 2)])
        (path / f"{one['uuid']}.vcon").write_text(json.dumps(one))


BUILDERS: dict[str, Callable[[Path], object]] = {
    "one.vconz": lambda path: talks(path, 1, 2),
    "20k.vconz": lambda path: talks(path, 20_000, 24),
    "200k.vconz": lambda path: talks(path, 200_000, 2),
    "2m.vconz": lambda path: talks(path, 2_000_000, 1),
    "calls.vconz": lambda path: calls(path, 200, 2_000_000),
    "long.vconz": lambda path: calls(path, 1, 400_000_000),
    "20k-loose": lambda path: loose(path, 20_000, 0),
    "200k-loose": lambda path: loose(path, 200_000, 0),
    "100k-served": lambda path: bench_index.served(path, 100_000),
    "5k-served": lambda path: bench_index.served(path, 5000, is_flat=True),
    "1m-served": lambda path: bench_index.served(path, 1_000_000),
    "inline-calls": lambda path: loose(path, 200, 2_000_000),
    "inline": lambda path: loose(path, 1, 300_000_000),
    "inline.b64": lambda path: path.write_text(make.base64url(make.noise(300_000_000, 0))),
}


def source(name: str) -> Path:
    path, unfinished = INPUTS / name, INPUTS / f"unfinished-{name}"
    if not path.exists():
        INPUTS.mkdir(parents=True, exist_ok=True)
        shutil.rmtree(unfinished, ignore_errors=True)
        BUILDERS[name](unfinished)
        unfinished.rename(path)
    return path


@dataclass
class Job:
    source: str
    answer: int
    ours: str
    in_zip_mount: str = ""
    without_mount: str = ""


COUNT_COPIED = "find copy -name '*.wav' | wc -l"
READ = "cat m/*/dialog/0.wav | wc -c", "cat m/files/* | wc -c", "unzip -p $SOURCE 'files/*' | wc -c"
JOBS = {
    "open": Job(
        "200k.vconz",
        1,
        f"grep -c Caller m/{make.uuid_of(7)}/parties.json",
        f"grep -c Caller m/vcons/{make.uuid_of(7)}.json",
    ),
    "grep-files": Job(
        "20k.vconz",
        200,
        "cd m && grep -l chargeback */transcript.txt | wc -l",
        "cd m/vcons && grep -l chargeback *.json | wc -l",
    ),
    "grep-all": Job(
        "20k.vconz",
        200,
        "grep -c chargeback m/transcripts.txt",
        without_mount="unzip -p $SOURCE | grep -o 'chargeback.\"}' | wc -l",
    ),
    "grep-loose": Job(
        "100k-served",
        bench_index.RARE,
        f"grep -c '{bench_index.PHRASES[0]}' m/transcripts.txt",
        without_mount=f"rg -l '{bench_index.PHRASES[0]}' $SOURCE | wc -l",
    ),
    "read-calls": Job("calls.vconz", 400_000_000, *READ),
    "read-long": Job("long.vconz", 400_000_000, *READ),
    "seek": Job("long.vconz", 300 << 16, f"{SEEK} m/*/dialog/0.wav", f"{SEEK} m/files/*"),
    "read-inline": Job(
        "inline", 300_000_000, READ[0], without_mount="basenc -d --base64url $SOURCE.b64 | wc -c"
    ),
    "rsync": Job(
        "calls.vconz",
        200,
        f"rsync -a m/ copy && {COUNT_COPIED}",
        f"rsync -a m/ copy && {COUNT_COPIED}",
        f"unzip -q $SOURCE -d copy && {COUNT_COPIED}",
    ),
}


def shell(script: str, job: Job, scratch: str) -> bool:
    """Whether the script gave the right answer in time."""
    environment = os.environ | {"SOURCE": str(source(job.source))}
    words = ["timeout", str(PATIENCE), "sh", "-c", script]
    done = subprocess.run(words, cwd=scratch, env=environment, capture_output=True, check=False)
    return done.stdout.split()[-1:] == [str(job.answer).encode()]


def time_peer(script: str, job: Job) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "m").mkdir()
        began = time.perf_counter()
        seconds = time.perf_counter() - began if shell(script, job, scratch) else math.inf
        subprocess.run(["fusermount3", "-uzq", f"{scratch}/m"], check=False)
    return seconds


def time_ours(job: Job) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as scratch:
        began = time.perf_counter()
        with mounted(source(job.source), Path(scratch, "m")) as daemon:
            if not shell(job.ours, job, scratch):
                raise SystemExit(f"a wrong answer from: {job.ours}")
            return time.perf_counter() - began, megabytes(daemon)


def race(name: str) -> None:
    job = JOBS[name]
    for needed in [job.source] + ["inline.b64"] * (job.source == "inline"):
        source(needed)
    peers = {job.without_mount.split()[0]: job.without_mount} if job.without_mount else {}
    for peer, command in MOUNTERS.items():
        if job.in_zip_mount and shutil.which(peer):
            peers[peer] = f"{command} && {job.in_zip_mount}"
    ours, theirs = [], {peer: list[float]() for peer in peers}
    for _ in range(ROUNDS):
        ours.append(time_ours(job))
        for peer, times in theirs.items():
            times.append(math.inf if math.inf in times else time_peer(peers[peer], job))
    seconds, memory = statistics.median(one[0] for one in ours), max(one[1] for one in ours)
    best, fastest = min((statistics.median(times), peer) for peer, times in theirs.items())
    if failed := [peer for peer, times in theirs.items() if math.inf in times]:
        print(f"{name}: no right answer within {PATIENCE} s from {', '.join(failed)}")
    if best == math.inf:
        return
    print(f"{name}: {seconds / best:.2f} of {fastest}", end=" ")
    print(f"({seconds:.2f} s against {best:.2f} s), {memory:.0f} MB", flush=True)


def growth() -> None:
    """Time to mount, time to look a name up, and memory for each vCon."""
    sizes = {"one.vconz": 1, "20k.vconz": 20_000, "200k.vconz": 200_000, "2m.vconz": 2_000_000}
    empty = 0.0
    for name, count in (sizes | {"20k-loose": 20_000, "200k-loose": 200_000}).items():
        path, names = source(name), [make.uuid_of(n) for n in range(min(count, 5000))]
        with tempfile.TemporaryDirectory() as scratch:
            point = Path(scratch, "m")
            # The first mount fills the page cache, which large inputs push each other out of.
            with mounted(path, point):
                pass
            began = time.perf_counter()
            with mounted(path, point) as daemon:
                ready = time.perf_counter()
                for one in names:
                    (point / one).stat()
                lookup = (time.perf_counter() - ready) / len(names)
                memory = megabytes(daemon, "VmRSS")
                empty = empty or memory
                if count <= 200_000:
                    for view in "transcripts.txt", "index.jsonl":
                        (point / view).read_bytes()
                    os.listdir(point / "by-party")
                print(
                    f"{name}: mounts in {ready - began:.2f} s, lookup {lookup * 1e6:.0f} µs,",
                    end=" ",
                )
                print(f"{(memory - empty) * 1e6 / count:.0f} bytes a vCon,", end=" ")
                print(f"{memory:.0f} MB, peak {megabytes(daemon):.0f} MB", flush=True)


def laziness() -> None:
    """How much of a directory of large vCons mounting reads, and the wait for a first sound."""
    directory, bundle = source("inline-calls"), source("calls.vconz")
    with tempfile.TemporaryDirectory() as scratch:
        point = Path(scratch, "m")
        with mounted(directory, point) as daemon:
            share = figure(daemon, "io", "rchar") / sum(
                f.stat().st_size for f in directory.iterdir()
            )
        ours, floor = [], []
        with mounted(bundle, point), zipfile.ZipFile(bundle) as archive:
            entries = [name for name in archive.namelist() if name.startswith("files/")]
            # Folders that are far apart, so that none has been prepared.
            for folder, entry in zip(sorted(point.glob("*-*"))[::10], entries, strict=False):
                began = time.perf_counter()
                with (folder / "dialog/0.wav").open("rb", buffering=0) as file:
                    file.read(4096)
                heard = time.perf_counter()
                hashlib.sha512(archive.read(entry))
                ours.append(heard - began)
                floor.append(time.perf_counter() - heard)
    wait, peer = statistics.median(ours), statistics.median(floor)
    print(f"mounting inline-calls reads {share:.1%} of it")
    print(f"first sound: {wait / peer:.2f} of zlib and hashlib ({wait * 1e3:.1f} ms)")


def backup() -> None:
    """The bytes in a copy of a mount, over those of its source."""

    def size(path: Path) -> int:
        return sum(one.stat().st_size for one in [path, *path.rglob("*")] if one.is_file())

    for name in "inline-calls", "calls.vconz", "20k.vconz":
        with tempfile.TemporaryDirectory() as scratch, mounted(source(name), Path(scratch, "m")):
            print(f"a backup of {name}: {size(Path(scratch, 'm')) / size(source(name)):.2f}")


def report() -> None:
    """The memory of a report, beside that of a search, which holds the same catalog."""
    for name in "5k-served", "100k-served":
        _, report = bench_index.timed([VCONFS, "extract", "--report", source(name), "out"], 0)
        _, listing = bench_index.timed([VCONFS, "search", "-l", "absent", source(name)], 0)
        print(f"report of {name}: {report:.0f} MB, where a search takes {listing:.0f} MB")


def main() -> None:
    others: dict[str, Callable[[], None]] = {
        "laziness": laziness,
        "growth": growth,
        "backup": backup,
        "index": lambda: bench_index.race(source("100k-served")),
        "search-s3": lambda: bench_index.race_in_bucket(source("5k-served")),
        "report": report,
        "index-growth": lambda: bench_index.growth(source("100k-served"), source("1m-served")),
    }
    names = sys.argv[1:] or [*JOBS, *others]
    if unknown := set(names) - {*JOBS, *others}:
        raise SystemExit(f"no such job: {' '.join(unknown)}")
    subprocess.run([VCONFS, "--version"], check=True)
    for name in names:
        if name in JOBS:
            race(name)
        else:
            others[name]()


if __name__ == "__main__":
    main()
