"""Does a study of a million cases take the memory of one of 100,000? `python -m studies.benchmarks.scale [NAME]...`

Each command is a process of its own, and a run includes its report. A million road cases take about ten minutes on
two cores, and a gigabyte of disk.
"""

import sys
import tempfile
from pathlib import Path

from studies.benchmarks import harness

STUDIES = {
    "road": "studies/road.toml",
    "scenario": "examples/uncertain_mass.toml --model examples/uncertain_mass.py:model --set t_max=0.2",
}


def measure(name: str, n: int) -> tuple[float, float]:
    """The peak memory of `run`, and of `compare` of that study with itself, which reads as much as with another."""
    with tempfile.TemporaryDirectory() as folder:
        seconds, run = harness.run_program("run", *STUDIES[name].split(), "--n", n, "--out", folder)
        _, compare = harness.run_program("compare", folder, folder)
        disk = sum(path.stat().st_size for path in Path(folder).rglob("*.parquet")) / 1e6
    print(f"  {name}, {n:,} cases: {seconds:.1f} s, {disk:.0f} MB of Parquet")
    print(f"    peak memory: run {run:.0f} MB, compare {compare:.0f} MB", flush=True)
    return run, compare


if __name__ == "__main__":
    for study in sys.argv[1:] or STUDIES:
        measure(study, 300)  # Fills the kernel cache: compiling would flatter the ratio.
        small = measure(study, 100_000)
        large = measure(study, 1_000_000)
        harness.target("peak memory of a million cases, over that of 100,000", large[0] / small[0], at_most=1.3)
        harness.target("the same for compare", large[1] / small[1], at_most=3)
