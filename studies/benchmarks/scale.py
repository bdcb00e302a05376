"""Does a study of a million cases take the memory of one of 100,000? `python -m studies.benchmarks.scale [NAME]...`

Each study is a process of its own, from start-up to its table on the terminal; the report has its own benchmark. Peak
memory is that of the resident set, on Linux or macOS.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from studies.benchmarks import harness

STUDIES = {
    "real": "studies/real.toml",
    "scenario": "examples/uncertain_mass.toml --model examples/uncertain_mass.py:model --set t_max=0.2",
}


def measure(name: str, n: int) -> float:
    """The peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        command = [*harness.PROGRAM, "run", *STUDIES[name].split(), "--no-report", "--n", str(n), "--out", folder]
        start = time.perf_counter()
        with subprocess.Popen(command, cwd=harness.ROOT, stdout=subprocess.DEVNULL) as child:
            _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            raise SystemExit(f"The study of {n:,} cases failed.")
        disk = sum(path.stat().st_size for path in Path(folder).rglob("*.parquet")) / 1e6
    memory = usage.ru_maxrss / 1e6 * (1 if sys.platform == "darwin" else 1024)
    print(f"  {name}, {n:,} cases: {seconds:.1f} s, peak {memory:.0f} MB, {disk:.0f} MB of Parquet", flush=True)
    return memory


if __name__ == "__main__":
    for study in sys.argv[1:] or STUDIES:
        measure(study, 100)  # Fills the kernel cache: compiling would flatter the ratio.
        small, large = measure(study, 100_000), measure(study, 1_000_000)
        harness.target("peak memory of a million cases, over that of 100,000", large / small, at_most=1.3)
