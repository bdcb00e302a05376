"""Paths, terminals, environments and file systems that are not the usual ones."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest

import fastbcbf
from fastbcbf.kernels import threads
from fastbcbf.splitmu.model import VEHICLE
from fastbcbf.study.manifest import DamagedStudyError
from fastbcbf.study.store import open_study
from fastbcbf.study.versions import current_build
from tests.cli.driving import PROGRAM, invoke, parts, run

pytestmark = pytest.mark.slow

ONE = ("--n", 1, "--set", "v0=3", "--controller", "backup_cbf")


def program(folder, *arguments, **environment):
    command = [*PROGRAM, *map(str, arguments)]
    return subprocess.run(command, cwd=folder, env=os.environ | environment, capture_output=True, timeout=300)


def test_a_tilde_means_the_home_folder_to_every_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    invoke("init", "~/my.toml")
    run("~/s", "~/my.toml", *ONE)
    assert "different study" in run("~/s", *ONE, "--set", "mass=9000", "--max-unsafe", 1, status=2)
    invoke("verify", "~/s", "--traces", 1)
    invoke("margin", "--cases", "~/s/results", "--vary", "v0=3:4", "--scan", 2, "--out", "~/m")
    assert fastbcbf.load("~/s").equals(fastbcbf.load(tmp_path / "home" / "s"))
    assert [path.name for path in tmp_path.iterdir()] == ["home"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such names")
@pytest.mark.parametrize("name", ["run-08:00", "file:x", "a%20b", "v0=3", "~draft", "[a]*"])
def test_a_folder_is_only_ever_a_folder(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    assert "not safe in 0 of 1 run" in run(name, *ONE, "--max-unsafe", 1)
    assert fastbcbf.load(name)["v0"].item() == 3
    for _ in range(2):  # The second call has to recognise the first one's table.
        invoke("margin", "--vary", "v0=3:4", "--scan", 2, "--out", f"{name}m")


def test_rows_come_from_the_bytes_that_were_checksummed(tmp_path):
    run(tmp_path / "a", *ONE)
    run(tmp_path / "b", *ONE, "--set", "mass=9000")
    stored = open_study(tmp_path / "a", VEHICLE)
    parts(tmp_path / "b")[0].replace(parts(tmp_path / "a")[0])
    with pytest.raises(DamagedStudyError, match="checksum"):
        stored.read()


def test_letters_that_the_terminal_lacks(tmp_path):
    (tmp_path / "cases.csv").write_text("v0,road\n3,μ=0.1\n", encoding="utf-8")
    options = ("--cases", "cases.csv", "--controller", "select_low", "--out", "Łódź", "--no-report")
    done = program(tmp_path, "run", *options, PYTHONIOENCODING="cp1252")
    assert done.returncode == 0, done.stderr
    assert r"\u0141ód\u017a" in done.stdout.decode("cp1252")
    assert r"\u03bc=0.1" in done.stdout.decode("cp1252")


def test_the_users_plot_settings_are_neither_used_nor_changed(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")  # No LaTeX.
    with matplotlib.rc_context({"text.usetex": True}):
        invoke("run", *ONE, "--out", tmp_path / "study")
        invoke("replay", tmp_path / "study", 0)
        invoke("map", "--grid", 5, "--out", tmp_path / "map")
        fastbcbf.plot(fastbcbf.load(tmp_path / "study")).savefig(tmp_path / "results.png")
        assert matplotlib.rcParams["text.usetex"]


def test_without_the_compiler(tmp_path):
    done = program(tmp_path, "run", *ONE, "--out", "study", NUMBA_DISABLE_JIT="1")
    assert (done.returncode, b"Unset it" in done.stderr, b"Traceback" in done.stderr) == (2, True, False)


def test_other_compiler_options_are_another_build(monkeypatch):
    usual = current_build()
    monkeypatch.setattr("numba.config.OPT", 0)
    assert current_build() != usual


@pytest.mark.parametrize(("rate", "verdict", "status"), [(1, "Passed", 3), (0.5, "Failed", 1)])
def test_the_gate_is_judged_though_the_report_crashes(tmp_path, monkeypatch, rate, verdict, status):
    monkeypatch.setattr("fastbcbf.reporting.page.collect_report_data", lambda *_: 1 / 0)
    output = invoke("run", *ONE, "--out", tmp_path, "--max-unsafe", rate, status=status)
    assert f"{verdict}: backup_cbf" in output
    assert "ZeroDivisionError" in output
    invoke("report", tmp_path, status=3)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX pipes")
def test_a_reader_that_leaves_is_no_failed_check(tmp_path):
    command = [*PROGRAM, "run", *map(str, ONE), "--no-report", "--out", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        child.stdout.close()
    assert child.returncode == 141


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_without_flock_the_file_to_remove_is_named(tmp_path, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    left = {}

    def killed(*_):
        left.update(dict.fromkeys(tmp_path.glob(".*"), b""))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("fastbcbf.study.writer.Writer.add", killed)
        run(tmp_path, *ONE, status=130)
    for path, content in left.items():
        path.write_bytes(content)
    Path(run(tmp_path, *ONE, status=2).split("remove ")[1].strip().removesuffix(".")).unlink()
    run(tmp_path, *ONE)


def test_a_file_that_a_reader_holds_is_replaced_once_it_lets_go(tmp_path, monkeypatch):
    replace, tries = Path.replace, []

    def as_on_windows(draft, path):
        tries.append(path)
        if len(tries) % 3:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(draft, path)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    run(tmp_path, *ONE)
    assert len(fastbcbf.load(tmp_path)) == 1


def test_a_full_disk_has_an_error_of_its_own(tmp_path, monkeypatch):
    def fsync(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(fastbcbf.ResourceError, match="No space") as caught:
        fastbcbf.run(out=tmp_path, n=1)
    assert isinstance(caught.value, fastbcbf.InputError)


@pytest.mark.parametrize(
    ("environment", "quota", "expected"),
    [
        ({}, 1024, 8),
        ({}, 3, 3),
        ({"OMP_NUM_THREADS": "4,2"}, 1024, 4),
        ({"OMP_NUM_THREADS": "4", "NUMBA_NUM_THREADS": "6"}, 1024, 6),
        ({"OMP_NUM_THREADS": "64"}, 1024, 8),
        ({"OMP_NUM_THREADS": "many", "NUMBA_NUM_THREADS": "0"}, 1024, 8),
    ],
)
def test_the_default_number_of_threads(monkeypatch, environment, quota, expected):
    monkeypatch.setattr(os, "environ", environment)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(threads, "container_cores", lambda: quota)
    assert (threads.thread_count(None), threads.thread_count(16)) == (expected, 16)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"cpu.max": "max 100000"}, threads.MAX_THREADS),
        ({"cpu.max": "150000 100000"}, 2),
        ({"jobs/cpu.max": "300000 100000", "jobs/7/cpu.max": "max 100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, threads.MAX_THREADS),
    ],
)
def test_a_containers_quota(tmp_path, files, expected):
    for name, content in (files | {"own": "0::/jobs/7"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content + "\n")
    assert threads.container_cores(tmp_path, tmp_path / "own") == expected
