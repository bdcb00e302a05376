"""docs/analysis.md runs as it is written. It holds its own assertions."""

import re
import shlex
from pathlib import Path

import fastbcbf
from tests.cli.driving import invoke

PAGE = (Path(__file__).parents[2] / "docs/analysis.md").read_text(encoding="utf-8")
# The page links to these for their columns.
DEFINED = PAGE + fastbcbf.sensitivities.__doc__ + fastbcbf.failure_region.__doc__


def test_the_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", PAGE, re.S):
        if language == "sh":
            invoke(*shlex.split(code)[1:])
        else:
            exec(code, names)
    assert (~names["calmer"]["safe"]).sum() < (~names["worst"]["safe"]).sum()
    for column in [*names["summary"].columns, *names["ranked"].columns, *names["region"].index]:
        assert f"`{column}`" in DEFINED or f"`_{column.rpartition('_')[2]}`" in DEFINED
