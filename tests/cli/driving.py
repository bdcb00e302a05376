"""Ways to drive `fastbcbf run` in tests: in this process, and as a process of its own."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import pandas as pd
from typer.testing import CliRunner

from fastbcbf import load
from fastbcbf.cli.app import app

PROGRAM = [sys.executable, "-c", "from fastbcbf.cli.app import main; main()"]


def invoke(*arguments, status=0):
    """The output of a command that must end with `status`."""
    result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def run(out, *arguments, status=0):
    return invoke("run", "--no-report", "--out", out, *arguments, status=status)


@contextmanager
def process(*arguments, **options):
    """A process in a group of its own, all of which is gone after the block."""
    # A shell starts a background job with SIGINT ignored. Children inherit that, but never a handler.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    child = subprocess.Popen(
        [str(argument) for argument in arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        **options,
    )
    signal.signal(signal.SIGINT, inherited)
    with child:
        try:
            yield child
        finally:
            with suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)


def running(out, *arguments, **options):
    return process(*PROGRAM, "run", "--no-report", "--out", out, *arguments, **options)


def wait_until(condition, child):
    deadline = time.monotonic() + 300
    while not condition():
        assert child.poll() is None, child.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.01)


def parts(out):
    return sorted((out / "results").glob("*"))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}


def assert_same_rows(out, other):
    pd.testing.assert_frame_equal(load(out), load(other), check_exact=True)
    pd.testing.assert_frame_equal(pd.read_parquet(out / "results"), load(other), check_exact=True)
