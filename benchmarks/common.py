"""What the benchmarks share: the reference data, and measured runs of a command."""

import csv
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path

EXACTFP = [sys.executable, "-m", "exactfp"]
NINE = ("rigidBody1", "rigidBody2", "kepler0", "kepler1", "kepler2", "sine", "sineOrder3", "sqroot", "himmilbeau")


def data_folder() -> Path:
    folder = Path(os.environ.get("EXACTFP_DATA", ""))
    if not (folder / "reference").is_dir():
        sys.exit("Set EXACTFP_DATA to the folder that holds reference/ and fpbench/. See docs/benchmarks.md.")
    return folder


def reference(name: str) -> list[dict[str, str]]:
    with open(data_folder() / "reference" / name, newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def benchmark_file(name: str) -> Path:
    return data_folder() / "fpbench" / "benchmarks" / name


@dataclass(frozen=True)
class Run:
    output: str
    code: int
    seconds: float
    megabytes: float

    @property
    def results(self) -> list[dict]:
        return [json.loads(line) for line in self.output.splitlines() if line.startswith("{")]


def measure(command: list, limit: float = 3600, folder: str | None = None) -> Run:
    """Wall time and peak memory of one process. It is killed, with its children, at the limit."""
    with tempfile.TemporaryFile("w+") as output:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, stderr=subprocess.STDOUT, cwd=folder, start_new_session=True)
        timer = threading.Timer(limit, os.killpg, (process.pid, signal.SIGKILL))
        timer.start()
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        timer.cancel()
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        return Run(output.read(), process.returncode, seconds, usage.ru_maxrss / 1024)
