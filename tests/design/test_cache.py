"""Generated kernels on disk, seen from fresh processes."""

import subprocess
import sys

import fastbcbf
from fastbcbf.kernels import generated
from tests.design.plain import integrators, x1

# Each argument is the exponent n of h = 2 - x^n. It prints h at 0.5, and a line for each routine that it compiles.
SCRIPT = """
import pathlib, sys, sympy, fastbcbf
from fastbcbf.kernels import generated
from fastbcbf.kernels.cache import on_compile
generated.cache_folder = lambda: pathlib.Path(sys.argv[1])
x = sympy.Symbol("x")
for n in sys.argv[2:]:
    safety = fastbcbf.CBFFilter(fastbcbf.System([x], [0], [1], 2 - x ** int(n), -1, 1))
    with on_compile(lambda _: print("compiled")):
        safety._code.table
    print(safety([0.5], 0).margin)
"""


def run(folder, *exponents):
    command = [sys.executable, "-c", SCRIPT, str(folder), *exponents]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


def test_each_system_gets_its_own_routines_back(tmp_path):
    assert run(tmp_path, "2") == ["compiled", "compiled", "1.75"]
    for file in tmp_path.glob("*.py"):
        file.write_text("raise SystemExit('a damaged file was run')")
    assert run(tmp_path, "3", "2") == ["compiled", "1.875", "1.75"]


def test_a_folder_that_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(generated, "cache_folder", lambda: tmp_path / "file" / "cache")
    assert fastbcbf.CBFFilter(integrators([x1], 7 - x1**5))([1], 0).margin == 6


def test_other_numbers_need_no_other_kernel():
    def source(gain, limit, c, alpha):
        pair = fastbcbf.synthesize(integrators([x1], 1 - x1**2, limit), A=-gain, x_star=0, c=c)
        safety = fastbcbf.BackupFilter(pair, horizon=gain, n_constraints=30, alpha=alpha, guard=c)
        return [each.source for each in safety._code.routines.values()]

    assert source(1, 1, 0.1, 1) == source(2, 3, 0.01, 7)


def test_a_terminal_is_told_what_compiles(capsys, monkeypatch):
    def first_answer(exponent):
        fastbcbf.CBFFilter(integrators([x1], 7 - x1**exponent))([1], 0)
        return capsys.readouterr().err

    assert not first_answer(9)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    assert "Compiling the equations" in first_answer(11)
    assert not first_answer(11)
