"""Mounts vconfs for a measurement, and reads what the kernel knows of its daemon."""

import os
import re
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

VCONFS = os.environ.get("VCONFS", "vconfs")


@contextmanager
def mounted(source: Path | str, point: Path, *options: str, quiet: bool = False) -> Iterator[int]:
    """Yields the daemon's process id."""
    point.mkdir(exist_ok=True)
    log = subprocess.DEVNULL if quiet else None
    with subprocess.Popen([VCONFS, "mount", "-f", *options, source, point], stderr=log) as daemon:
        try:
            while not point.is_mount():
                if daemon.poll() is not None:
                    raise SystemExit("vconfs did not mount")
                time.sleep(0.002)
            yield daemon.pid
        finally:
            daemon.terminate()


def figure(pid: int, file: str, name: str) -> int:
    found = re.search(rf"{name}:\s*(\d+)", Path(f"/proc/{pid}/{file}").read_text())
    if not found:
        raise SystemExit(f"/proc/{pid}/{file} has no {name}")
    return int(found[1])


def megabytes(pid: int, name: str = "VmHWM") -> float:
    """The peak resident memory, or with VmRSS the present."""
    return figure(pid, "status", name) * 1024 / 1e6
