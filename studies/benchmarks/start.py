"""The `fastbcbf run` command as a whole: its cold and warm start, its report, and its share of time in kernels."""

import os
import re
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from studies.benchmarks import harness


def _run(folder: Path, out: str, *arguments: str) -> tuple[float, str]:
    """The seconds from start to exit, and what was printed."""
    command = [*harness.PROGRAM, "run", "--out", folder / out, *arguments]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    start = time.perf_counter()
    done = subprocess.run(command, cwd=harness.ROOT, env=environment, capture_output=True, text=True, check=True)
    return time.perf_counter() - start, done.stdout


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        real = ("studies/real.toml", "--n", "100")
        harness.target("first run of real.toml --n 100, seconds", _run(folder, "cold", *real)[0], at_most=60)
        warm = min(_run(folder, f"warm{k}", *real, "--no-report")[0] for k in range(3))
        harness.target("later run, seconds without its report", warm, at_most=3)
        _run(folder, "compiled", "--n", "500", "--no-report")
        rounds = [(_run(folder, f"with{k}")[0], _run(folder, f"without{k}", "--no-report")[0]) for k in range(3)]
        whole, bare = np.min(rounds, axis=0)
        harness.print_times({"the standard study, on all threads": whole, "of which its report": whole - bare})
        total, printed = _run(folder, "large", "--n", "100000", "--no-report", "--threads", "1")
        in_kernels = float(re.search(r"\(([\d.]+) s of thread time", printed)[1])
        harness.print_times({"run --n 100000 --no-report on one thread, from start to exit": total})
        harness.target("percent of that spent in kernels", 100 * in_kernels / total, at_least=95)


if __name__ == "__main__":
    main()
