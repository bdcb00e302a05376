"""The exported pendulum filter against CasADi's generated flow with DAQP. Both are C, built and called alike."""

import ctypes
import os
import subprocess
from collections.abc import Callable
from pathlib import Path

import casadi
import numpy as np

from fastbcbf.systems import pendulum
from studies.benchmarks import harness
from studies.benchmarks.pendulum import LOWER, STEPS, UPPER, casadi_function, sample
from studies.export.library import Library

OPTIONS = ("-O3", "-march=native")


def peer(folder: Path) -> Callable[..., np.ndarray]:
    """With the DAQP that CasADi ships."""
    generator = casadi.CodeGenerator("rows.c")
    generator.add(casadi_function())
    generator.generate(f"{folder}{os.sep}")
    shipped = Path(casadi.__file__).parent
    defines = [f"-DROWS={STEPS + 2}", f"-DU_MIN={LOWER}", f"-DU_MAX={UPPER}", f"-I{folder}", f"-I{shipped / 'include'}"]
    links = [f"-L{shipped}", f"-Wl,-rpath,{shipped}", "-ldaqp", "-lm", "-shared", "-fPIC", "-o", folder / "peer.so"]
    source = Path(__file__).with_name("export_peer.c")
    subprocess.run([os.environ.get("CC", "cc"), *OPTIONS, *defines, source, *links], check=True)
    library = ctypes.CDLL(str(folder / "peer.so"))

    def run(x: np.ndarray, desired: np.ndarray, *, solves: bool) -> np.ndarray:
        u = np.empty_like(desired)
        library.filter_states(x.ctypes, desired.ctypes, u.ctypes, len(x), solves)
        return u

    return run


def main(count: int = 10_000, rounds: int = 15) -> None:
    folder = harness.FIGURES / "export"
    safety = pendulum.backup_filter()
    x, desired = sample(safety, count)
    ours = Library(safety.export(folder / "pendulum"), OPTIONS)
    theirs = peer(folder)
    memory = ours.memories()
    inputs = ours.inputs(len(x), x=x, u_des=desired)
    u = ours.step(memory, inputs)["u"]
    np.testing.assert_allclose(theirs(x, desired, solves=True), u, atol=1e-6, rtol=0)
    print(f"Pendulum filter in C, one by one: {len(x):,} states of S_I, {(u != desired).mean():.0%} with an active row")
    contenders = {
        "fastbcbf's export": lambda: len(ours.step(memory, inputs)),
        "CasADi and DAQP": lambda: len(theirs(x, desired, solves=True)),
        "CasADi's rows alone": lambda: len(theirs(x, desired, solves=False)),
    }
    times = harness.alternate(contenders, rounds)
    harness.print_times(times)
    ratio = times["CasADi and DAQP"] / times["fastbcbf's export"]
    harness.target("a step, times faster than CasADi and DAQP", ratio, at_least=1)


if __name__ == "__main__":
    main()
