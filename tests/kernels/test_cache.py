"""The disk cache, on a copy of the package and a kernel that compiles quickly."""

import contextlib
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import fastbcbf

pytestmark = pytest.mark.slow

PIECE = """
from fastbcbf.kernels.jit import inline

@inline
def piece(x):
    return x + {}
"""
TOP = """
from fastbcbf.kernels.jit import kernel
from fastbcbf.middle import middle

@kernel
def top(x):
    return middle(x)
"""
MIDDLE = """
from fastbcbf.kernels.jit import inline
from fastbcbf import (
    bottom,
)

@inline
def middle(x):
    return bottom.piece(x)
"""
SCRIPT = """
from fastbcbf.kernels.cache import on_compile
from fastbcbf.top import top
with on_compile(lambda _: print("compiling", end=" ")):
    print(top(1.0))
"""
# The helper says when it has been granted the entry for a float, and then does as the test wishes.
HELPED = """
import os, pathlib, time
from fastbcbf.kernels.cache import on_compile
from fastbcbf.top import top

def granted(_):
    pathlib.Path("granted").write_text(str(os.getpid()))
    {}

def call():
    with on_compile(granted):
        top(1.0)
"""
CALLER = """
import os, time
from fastbcbf.helped import call, top
from fastbcbf.kernels.helpers import compiling_in_parallel
with compiling_in_parallel(lambda: [call], 2):
    top(1)
    while not os.path.exists("granted"):
        time.sleep(0.05)
    {}
    print(top(1.0), "loaded" if top.stats.cache_hits else "compiled")
"""


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "fastbcbf"
    shutil.copytree(Path(fastbcbf.__file__).parent, folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name, source in {"top": TOP, "middle": MIDDLE, "bottom": PIECE.format(1)}.items():
        (folder / f"{name}.py").write_text(source)
    return folder


def start(package, script=SCRIPT, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONDONTWRITEBYTECODE": "1", "XDG_CACHE_HOME": str(package.parent / "user")} | variables
    command = [sys.executable, "-c", script]
    return subprocess.Popen(command, cwd=package.parent, env=environment, stdout=subprocess.PIPE, text=True)


def run(package, script=SCRIPT, **variables):
    return start(package, script, **variables).communicate(timeout=120)[0].strip()


def test_an_edit_two_imports_away_is_noticed_and_the_old_entry_removed(package):
    assert [run(package), run(package)] == ["compiling 2.0", "2.0"]
    (package / "bottom.py").write_text(PIECE.format(2))
    assert run(package) == "compiling 3.0"
    assert len(list(package.glob("__pycache__/*.nbc"))) == 1


def test_two_first_runs_at_once_and_a_damaged_entry(package):
    for process in [start(package), start(package)]:
        assert process.communicate(timeout=120)[0].strip().endswith("2.0")
    assert run(package) == "2.0"
    for entry in package.glob("__pycache__/*.nb[ic]"):
        entry.write_bytes(entry.read_bytes()[:20])
    assert [run(package), run(package)] == ["compiling 2.0", "2.0"]


@pytest.mark.skipif(sys.platform != "linux", reason="The user's cache folder is set through XDG_CACHE_HOME")
def test_an_installation_that_cannot_be_written_uses_the_users_folder_or_none(package):
    (package / "__pycache__").touch()  # Unlike permissions, a file in the folder's place stops root too.
    assert [run(package), run(package)] == ["compiling 2.0", "2.0"]
    assert list((package.parent / "user").rglob("*.nbc"))
    assert run(package, XDG_CACHE_HOME=str(package / "__pycache__")) == "2.0"


@pytest.mark.parametrize(("fate", "origin"), [("time.sleep(1)", "loaded"), ("os._exit(1)", "compiled")])
def test_the_caller_waits_for_a_helper_that_has_begun_unless_it_dies(package, fate, origin):
    (package / "helped.py").write_text(HELPED.format(fate))
    assert run(package, CALLER.format("")) == f"2.0 {origin}"


@pytest.mark.skipif(sys.platform != "linux", reason="It looks for the process in /proc")
@pytest.mark.parametrize("ending", ["raise KeyboardInterrupt", "os._exit(1)"])
def test_a_helper_does_not_outlast_its_caller(package, ending):
    (package / "helped.py").write_text(HELPED.format("time.sleep(1)"))
    assert run(package, CALLER.format(f"time.sleep(0.2); {ending}")) == ""
    status = Path("/proc", (package.parent / "granted").read_text(), "status")
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        for _ in range(600):
            if "zombie" in status.read_text():
                return
            time.sleep(0.1)
        pytest.fail("The helper still runs.")
