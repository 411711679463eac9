"""Reads a mount from 32 threads while its source keeps changing, and compares every byte.

Every version of a recording has a size of its own, so a reader knows which one it opened. An error
is allowed only for a conversation that has just changed.
"""

import argparse
import collections
import errno
import json
import os
import random
import statistics
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import bucket
import synthetic as make
from mounted import megabytes, mounted

READERS, CONVERSATIONS, VERSIONS = 32, 200, 24
SOUNDS = [make.noise(60_000 * (n + 1) + 44, n) for n in range(VERSIONS)]
BY_SIZE = {len(sound): sound for sound in SOUNDS}
# Two seconds are promised. The rest is for a reader that waits its turn among 32.
SETTLING = 10
MEMORY_LIMIT = 192
# They are kept, and a burst of requests may open them at any time.
CONNECTIONS = 128
PASSING = errno.ENOENT, errno.ESTALE, errno.EIO


class Soak:
    def __init__(self, source: Path, point: Path) -> None:
        self.source, self.point = source, point
        self.stop, self.lock = threading.Event(), threading.Lock()
        self.counts: collections.Counter[str] = collections.Counter()
        # For each conversation: when it last changed, and to what.
        self.state: dict[int, tuple[float, bytes | None]] = {}

    def count(self, what: str, amount: int = 1) -> None:
        with self.lock:
            self.counts[what] += amount

    def change(self, number: int, generator: random.Random) -> None:
        """Rewrites, replaces or removes one conversation, as a bundle or as a file."""
        sound, way = generator.choice(SOUNDS), generator.randrange(5)
        path = self.source / f"{number}.{'vconz' if number % 2 else 'vcon'}"
        self.state[number] = time.monotonic(), None if way == 0 else sound
        self.count("changes")
        if way == 0:
            path.unlink(missing_ok=True)
            return
        written, inline = path if way == 1 else path.with_name(".next"), number % 4 != 1
        one = make.vcon(number, dialog=[make.recording(sound, inline=inline)])
        if number % 2:
            make.write_bundle(written, [(one, [] if inline else [sound])])
        else:
            written.write_text(json.dumps(one))
        written.rename(path)

    def write(self) -> None:
        generator = random.Random(0)
        while not self.stop.wait(0.1):
            self.change(generator.randrange(CONVERSATIONS), generator)

    def churn(self) -> None:
        """Replaces many small vCons, so that what is kept of old versions reaches its bound."""
        numbers = range(CONVERSATIONS, 2 * CONVERSATIONS)
        while not self.stop.wait(0.5):
            for number in numbers:
                one = make.vcon(number, subject=str(time.monotonic()))
                (self.source / ".small").write_text(json.dumps(one))
                (self.source / ".small").rename(self.source / f"{number}.vcon")
            self.count("small changes", len(numbers))

    def search(self) -> None:
        """Keeps the views, and an index's rows, in use."""
        while not self.stop.wait(1):
            try:
                found = os.listdir(self.point / ".search/party:Caller")
            except OSError as error:
                if error.errno not in PASSING:
                    raise
                found = []
            self.count("searches" if found else "searches during a change")

    def read(self, seed: int) -> None:
        generator = random.Random(seed)
        while not self.stop.is_set():
            number = generator.randrange(CONVERSATIONS)
            began, before = time.monotonic(), self.state[number]
            seen = self.read_one(number, generator)
            is_settled = self.state[number] is before and began - before[0] > SETTLING
            if is_settled and seen is not before[1]:
                self.count("FAULT: stale or unreadable")
            self.count("reads" if seen else "absent or changing")

    def read_one(self, number: int, generator: random.Random) -> bytes | None:
        """The version that was read, or None after an error."""
        try:
            with (self.point / make.uuid_of(number) / "dialog/0.wav").open("rb", 0) as file:
                sound = BY_SIZE[os.fstat(file.fileno()).st_size]
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
                for at in generator.sample(range(len(sound)), 3):
                    data = os.pread(file.fileno(), 200_000, at)
                    # A read that fails half-way returns what came before.
                    if not data or data != sound[at : at + len(data)]:
                        self.count("FAULT: wrong bytes")
                    self.count("bytes", len(data))
                return sound
        except OSError as error:
            if error.errno not in PASSING:
                raise
            return None


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/soak")
    parser.add_argument("seconds", type=int, nargs="?", default=2400)
    parser.add_argument("--index", action="store_true", help="mount with an index")
    parser.add_argument("--bucket", action="store_true", help="serve the source as a bucket")
    asked = parser.parse_args()
    seconds = asked.seconds
    if seconds < 4:
        parser.error("the soak needs at least 4 seconds")
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        soak = Soak(Path(scratch, "source"), Path(scratch, "m"))
        soak.source.mkdir()
        for number in range(CONVERSATIONS):
            soak.change(number, random.Random(number))
        samples, options = [], ["--index", f"{scratch}/index"] * asked.index
        if asked.bucket:
            endpoint = stack.enter_context(bucket.served(soak.source))
            options += ["--endpoint-url", endpoint, "--no-sign-request", "--rescan", "1"]
        source = bucket.URL if asked.bucket else soak.source
        with (
            mounted(source, soak.point, *options, quiet=True) as daemon,
            ThreadPoolExecutor(READERS + 3) as pool,
        ):
            work = [pool.submit(task) for task in (soak.write, soak.churn, soak.search)]
            work += [pool.submit(soak.read, n) for n in range(READERS)]
            try:
                for _ in range(seconds):
                    time.sleep(1)
                    samples.append(
                        (megabytes(daemon, "VmRSS"), len(os.listdir(f"/proc/{daemon}/fd")))
                    )
                peak = megabytes(daemon)
            finally:
                soak.stop.set()
            for one in work:
                one.result()
    quarter = seconds // 4
    medians = [
        [statistics.median(column) for column in zip(*samples[at : at + quarter], strict=True)]
        for at in range(0, 4 * quarter, quarter)
    ]
    print(", ".join(f"{count:,} {what}" for what, count in sorted(soak.counts.items())))
    for number, (memory, descriptors) in enumerate(medians, 1):
        print(f"quarter {number}: {memory:.0f} MB, {descriptors:.0f} descriptors")
    print(f"peak: {peak:.0f} MB")
    # The cache and the tables are mostly full by the second quarter, unless the run is short.
    early, late = medians[1], medians[-1]
    allowed = CONNECTIONS + 16 if asked.bucket else early[1] + 8
    has_grown = late[0] > 1.1 * early[0] or late[1] > allowed or peak > MEMORY_LIMIT
    if has_grown or not soak.counts["reads"] or any("FAULT" in what for what in soak.counts):
        raise SystemExit("the soak failed")


if __name__ == "__main__":
    main()
