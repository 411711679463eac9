"""The benchmark's jobs for search and the index. Run as a script, it is their peer on FTS5."""

import datetime
import itertools
import json
import os
import random
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import bucket
import synthetic as make
from mounted import VCONFS, megabytes, mounted

ROUNDS = 3
# Each is said in RARE vCons, however large the archive is.
PHRASES, RARE = [f"zircon{number} warranty" for number in range(9)], 100
TURNS, WORDS_A_TURN, VOCABULARY, A_DAY = 40, 12, 30_000, 300


def served(path: Path, count: int, is_flat: bool = False) -> None:
    """Loose vCons in a folder for each day, with words that follow Zipf's law."""
    generator = random.Random(0)
    syllables = ["".join(pair) for pair in itertools.product("cdhlmnprstwy", "aeiou")]
    words = ["".join(generator.choices(syllables, k=2 + n % 3)) for n in range(VOCABULARY)]
    weights = list(itertools.accumulate(1 / (rank + 1) for rank in range(VOCABULARY)))
    sentences = [
        " ".join(generator.choices(words, cum_weights=weights, k=WORDS_A_TURN)) + "."
        for _ in range(200_000)
    ]
    for number in range(count):
        lines = generator.choices(sentences, k=TURNS)
        if (which := number % (count // RARE)) < len(PHRASES):
            lines[-1] = f"It has a {PHRASES[which]}."
        day = datetime.date(2020, 1, 1) + datetime.timedelta(days=number // A_DAY)
        turns = ((5.0 * n, 5.0 * n + 4.5, n % 2, line) for n, line in enumerate(lines))
        dialog = [{"type": "recording", "start": f"{day}T10:00:00Z", "duration": 5 * TURNS}]
        one = make.vcon(number, dialog=dialog, analysis=[make.transcript(turns)])
        folder = path if is_flat else path / f"{day:%Y/%m/%d}"
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"{one['uuid']}.vcon").write_text(json.dumps(one))


def peer(source: Path) -> None:
    """Indexes the transcripts' full texts, and prints a line for each that has the phrase."""
    with sqlite3.connect("peer.db") as database:
        database.execute("CREATE VIRTUAL TABLE texts USING fts5 (text, content = '')")
        database.execute("INSERT INTO texts (texts, rank) VALUES ('hashsize', 16000000)")
        for file in source.rglob("*.vcon"):
            text = json.loads(file.read_bytes())["analysis"][0]["body"]["transcript"]["text"]
            database.execute("INSERT INTO texts VALUES (?)", [text])
    for row in database.execute("SELECT rowid FROM texts (?)", [f'"{PHRASES[0]}"']):
        print(*row)


def timed(words: list[str | Path], lines: int) -> tuple[float, float]:
    """The seconds and the peak megabytes of a command that has to print so many lines."""
    with tempfile.TemporaryDirectory() as scratch:
        # A child of Python would count Python's own memory as its peak.
        measured = ["time", "-f", "%M", "-o", "peak", *words]
        began = time.perf_counter()
        done = subprocess.run(measured, cwd=scratch, capture_output=True, check=False)
        seconds = time.perf_counter() - began
        if done.returncode or done.stdout.count(b"\n") != lines:
            raise SystemExit(f"a wrong answer from: {words}")
        return seconds, int(Path(scratch, "peak").read_text()) * 1024 / 1e6


def race(source: Path) -> None:
    files = list(source.rglob("*.vcon"))
    with tempfile.TemporaryDirectory() as scratch:
        index, point = Path(scratch, "index"), Path(scratch, "m")
        search: list[str | Path] = [VCONFS, "search", "-l", f'"{PHRASES[0]}"', source]
        ripgrep: list[str | Path] = ["rg", "-l", PHRASES[0], source]
        remount = '"$0" mount --index "$1" "$2" "$3" && ls -f "$3"; "$0" unmount "$3"'
        timed([VCONFS, "index", source, index], 0)
        print(f"index: {index.stat().st_size / sum(f.stat().st_size for f in files):.2f} in size")
        jobs: dict[str, tuple[list[str | Path], list[str | Path], int]] = {
            "search": (search, ripgrep, RARE),
            "index": ([*search, "--index", "new"], [sys.executable, __file__, source], RARE),
            "search-indexed": ([*search, "--index", index], ripgrep, RARE),
            "search-no-update": ([*search, "--index", index, "--no-update"], ripgrep, RARE),
            "remount": (
                ["sh", "-c", remount, VCONFS, index, source, point],
                ["sh", "-c", 'echo .; echo ..; find "$0" -type f -size +0', source],
                len(files) + 2,
            ),
        }
        for name, (ours, theirs, lines) in jobs.items():
            compare(name, ours, theirs, lines)


def race_in_bucket(source: Path) -> None:
    """The peer copies the bucket and then searches the copy. Each request waits 20 ms."""
    with bucket.served(source, delay=0.02) as endpoint:
        search = [VCONFS, "search", "-l", f'"{PHRASES[0]}"', bucket.URL, "--no-sign-request"]
        copy = (
            "rclone copy --config '' --transfers 64 --checkers 64 --fast-list --s3-provider Other"
            f" --s3-list-version 2 --s3-endpoint {endpoint} :s3:calls out"
        )
        theirs = ["sh", "-c", f"{copy} && rg -l '{PHRASES[0]}' out"]
        compare("search-s3", [*search, "--endpoint-url", endpoint], [*theirs], RARE)


def compare(name: str, ours: list[str | Path], theirs: list[str | Path], lines: int) -> None:
    runs = [(*timed(ours, lines), timed(theirs, lines)[0]) for _ in range(ROUNDS)]
    own, memory, other = map(statistics.median, zip(*runs, strict=True))
    print(f"{name}: {own / other:.2f} ({own:.3f} s against {other:.2f} s)", end=", ")
    print(f"{memory:.0f} MB", flush=True)


def growth(*sources: Path) -> None:
    """The memory that a build takes beyond a plain mount's, and the time of a rare phrase."""
    for source in sources:
        with tempfile.TemporaryDirectory() as scratch:
            index, point, times = Path(scratch, "index"), Path(scratch, "m"), []
            seconds, peak = timed([VCONFS, "index", source, index], 0)
            with mounted(source, point) as daemon:
                catalog = megabytes(daemon)
            began = time.perf_counter()
            with mounted(source, point, "--index", str(index)):
                ready = time.perf_counter() - began
                for phrase in PHRASES:
                    began = time.perf_counter()
                    if len(os.listdir(point / ".search" / f'"{phrase}"')) != RARE:
                        raise SystemExit(f"a wrong answer for {phrase}")
                    times.append(time.perf_counter() - began)
            print(f"{source.name}: built in {seconds:.0f} s and {peak:.0f} MB,", end=" ")
            print(f"of which the catalog is {catalog:.0f} MB; mounts in {ready:.1f} s;", end=" ")
            print(f"a rare phrase takes {statistics.median(times) * 1e3:.1f} ms", flush=True)


if __name__ == "__main__":
    peer(Path(sys.argv[1]))
