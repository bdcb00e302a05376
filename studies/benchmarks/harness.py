"""What the benchmarks share: fair timing, compiled CasADi functions, and the reporting of targets."""

import contextlib
import io
import os
import platform
import re
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fastbcbf
from fastbcbf.splitmu.model import VEHICLE
from fastbcbf.study.plan import make_plan

ROOT = Path(__file__).parents[2]
FIGURES = ROOT / "out" / "benchmarks"
RELEASE = "aaa068a"
PROGRAM = [sys.executable, "-c", "from fastbcbf.cli.app import main; main()"]


def release() -> Path:
    """A folder with release 0.1.0, from the repository's history. A program started in it imports that release."""
    folder = FIGURES / RELEASE  # Kept, so that its kernels are compiled only once.
    if not (folder / "fastbcbf").exists():
        archive = subprocess.run(["git", "archive", RELEASE, "fastbcbf"], cwd=ROOT, capture_output=True, check=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    return folder


def alternate(contenders: Mapping[str, Callable[[], float]], rounds: int = 5) -> dict[str, float]:
    """The least seconds per unit of work for each contender, a function that returns how many units it did.

    They take turns, so that a slow spell of the machine hits all alike. A first round warms up and does not count.
    """
    best = dict.fromkeys(contenders, np.inf)
    for counted in [False] + [True] * rounds:
        for name, work in contenders.items():
            start = time.perf_counter()
            units = work()
            if counted:
                best[name] = min(best[name], (time.perf_counter() - start) / units)
    return best


@contextlib.contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Confine this thread, and the threads that it starts, to some cores: the only sure limit on JAX's pool."""
    if not hasattr(os, "sched_setaffinity"):
        print("This system cannot pin threads, so a peer may use more cores than stated.")
        yield
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def compile_casadi(function: Any) -> Any:
    """The same CasADi function, as generated C built with -O3 for the CPU that Numba compiles for."""
    import casadi

    with tempfile.TemporaryDirectory() as folder:
        generator = casadi.CodeGenerator("peer.c")
        generator.add(function)
        source, library = generator.generate(folder + os.sep), Path(folder, "peer.so")
        flags = ["-O3", f"-march={os.environ.get('NUMBA_CPU_NAME', 'native')}", "-fPIC", "-shared"]
        subprocess.run([os.environ.get("CC", "cc"), *flags, source, "-o", library, "-lm"], check=True)
        return casadi.external(function.name(), str(library))


def buffered(function: Any) -> Callable[..., list[np.ndarray]]:
    """Call a CasADi function through its buffer interface, which copies nothing.

    Arguments are float64 arrays and results are reused between calls. Both are the transposes of CasADi's matrices.
    """
    buffer, run = function.buffer()
    results = [np.zeros(function.size_out(k)[::-1]) for k in range(function.n_out())]
    for k, result in enumerate(results):
        if not function.sparsity_out(k).is_dense():
            raise ValueError(f"Output {k} of {function.name()} must be dense.")
        buffer.set_res(k, memoryview(result))

    def call(*arguments: np.ndarray) -> list[np.ndarray]:
        for k, argument in enumerate(arguments):
            buffer.set_arg(k, memoryview(argument))
        run()
        return results

    return call


def standard_cases(count: int) -> pd.DataFrame:
    return pd.DataFrame(make_plan(VEHICLE, n=count).source.take(0, count).parameters)


def control_steps(cases: pd.DataFrame, controllers: tuple[str, ...] = ("backup_cbf",), **settings: Any) -> int:
    """Run the cases, on one thread unless told otherwise, and return the number of control steps."""
    return int(fastbcbf.evaluate(cases, controllers, **({"threads": 1} | settings))["steps"].sum())


def run_module(name: str, *arguments: str, **options: Any) -> "subprocess.Popen[str]":
    """Start a benchmark in a process of its own."""
    command = [sys.executable, "-m", f"studies.benchmarks.{name}", *arguments]
    return subprocess.Popen(command, cwd=ROOT, text=True, **options)


def run_program(*arguments: object) -> tuple[float, float]:
    """The seconds that a command takes, and the peak of its resident memory in MB. For Linux and macOS."""
    command = [*PROGRAM, *map(str, arguments)]
    start = time.perf_counter()
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
    return time.perf_counter() - start, usage.ru_maxrss / 1e6 * (1 if sys.platform == "darwin" else 1024)


def machine() -> str:
    from llvmlite.binding import get_host_cpu_features, get_host_cpu_name

    cpuinfo = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    vectors = next((name for name in ("avx512f", "avx2", "neon") if get_host_cpu_features().get(name)), "no AVX2")
    return f"{named[1] if named else platform.processor()} ({get_host_cpu_name()}, {vectors}), {os.cpu_count()} cores"


def target(measure: str, value: float, *, at_least: float | None = None, at_most: float | None = None) -> None:
    """Print a figure beside its target."""
    bound, met = (
        (f">= {at_least:g}", value >= at_least) if at_least is not None else (f"<= {at_most:g}", value <= at_most)
    )
    print(f"  {measure:<72} {value:8.3g}   target {bound:<8} {'met' if met else 'MISSED'}")


def duration(seconds: float) -> str:
    unit, scale = next(
        pair
        for pair in (("s", 1), ("ms", 1e3), ("µs", 1e6), ("ns", 1e9))
        if seconds * pair[1] >= 0.9995 or pair[0] == "ns"
    )
    return f"{seconds * scale:.3g} {unit}"


def print_times(times: Mapping[str, float]) -> None:
    for name, seconds in times.items():
        print(f"  {name:<72} {duration(seconds):>11}")
