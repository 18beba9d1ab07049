"""Overhead and memory of a batch, on Linux: `python -m benchmarks.batch BVH_FOLDER CHARACTER...`.

It takes the 100 shortest clips of a second or more, which is the worst case for overhead.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from camr_blender.formats.bvh import read_bvh

CLIPS = 100


def memory_mb(pid: int) -> float:
    """Resident memory of a process and its descendants."""
    try:
        own = int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * 4096 / 2**20
        children = [
            int(child) for file in Path(f"/proc/{pid}/task").glob("*/children") for child in file.read_text().split()
        ]
    except OSError:
        return 0.0
    return own + sum(map(memory_mb, children))


def main(folder: str, *characters: str) -> None:
    lengths = {
        path: len(read_bvh(path).values)
        for path in sorted(Path(folder).rglob("*.bvh"), key=lambda p: p.stat().st_size)[: 3 * CLIPS]
    }
    clips = sorted((path for path, frames in lengths.items() if frames >= 30), key=lengths.__getitem__)[:CLIPS]
    with tempfile.TemporaryDirectory() as out:
        command = [
            sys.executable,
            "-m",
            "camr_blender",
            "batch",
            *map(str, clips),
            *(f"--target={each}" for each in characters),
            "-o",
            out,
        ]
        started, samples = time.perf_counter(), []
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            while process.poll() is None:
                samples.append(memory_mb(process.pid))
                time.sleep(0.5)
        total = time.perf_counter() - started
        report = json.loads(Path(out, "report.json").read_text())
    stages = {
        stage: sum(entry["seconds"].get(stage, 0) for entry in report["clips"])
        for stage in ("import", "solve", "export")
    }
    print(f"{report['counts']}, {sum(lengths[clip] for clip in clips) * len(characters)} frames, {total:.0f} s")
    print(
        ", ".join(f"{stage} {seconds:.0f} s" for stage, seconds in stages.items()),
        f"overhead {total / sum(stages.values()) - 1:.1%}",
    )
    print("peak MB in each fifth of the run:", [round(part.max()) for part in np.array_split(samples, 5)])


if __name__ == "__main__":
    main(*sys.argv[1:])
