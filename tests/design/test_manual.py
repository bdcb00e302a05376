"""The pages on systems and scenarios print what they say."""

import re
from pathlib import Path

import pytest


@pytest.mark.parametrize("name", ["systems", "scenarios"])
def test_the_walk_through(name, capsys):
    page = (Path(__file__).parents[2] / f"docs/{name}.md").read_text(encoding="utf-8")
    code, text = ("".join(re.findall(rf"^```{kind}\n(.*?)^```", page, re.S | re.M)) for kind in ("python", "text"))
    exec(code, {})
    assert text and capsys.readouterr().out == text
