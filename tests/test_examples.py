"""The scripts to copy, and the examples in the public docstrings."""

import doctest
import inspect
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import fastbcbf

pytestmark = pytest.mark.slow

SCRIPTS = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))
PUBLIC = {name: each for name in fastbcbf.__all__ if callable(each := getattr(fastbcbf, name))}
PUBLIC["Shielded"] = fastbcbf.gym.Shielded
# Users get these from the package, and do not call them.
RETURNED = "Answer FailureProbability InputError InputWarning PairCheck ResourceError SafetyFilter SynthesizedPair"
RETURNED += " Measurement Proof TunedDesign UserController Verification"


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.name)
def test_scripts(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.parametrize("name", PUBLIC)
def test_docstrings(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    for test in doctest.DocTestFinder().find(
        PUBLIC[name], extraglobs={"fastbcbf": fastbcbf, "np": np, "pd": pd, "sp": sp}
    ):
        runner.run(test)
    assert not runner.failures
    if name not in RETURNED.split():
        assert runner.tries
        assert "Raises\n" in inspect.getdoc(PUBLIC[name])
