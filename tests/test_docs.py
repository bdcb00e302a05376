"""The README and the manual: their examples run, their links lead somewhere, and their tables are current."""

import re
import runpy
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

import fastbcbf
from fastbcbf.cli.app import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("data/*/README.md")]


def test_the_generated_pages_follow_the_code():
    maker = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))
    for name in ("reference", "python"):
        assert (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8") == maker[name]()
    assert {*" ".join(maker["TOPICS"].values()).split(), "__version__"} == set(fastbcbf.__all__)


def test_the_readme_names_every_page():
    assert all(f"(docs/{page.name})" in PAGES[0].read_text(encoding="utf-8") for page in ROOT.glob("docs/*.md"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    links = re.findall(r"\]\((?!http)([^)#]*)(?:#([^)]*))?\)", page.read_text(encoding="utf-8"))
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-").lower() for heading in headings]


@pytest.mark.filterwarnings("ignore::fastbcbf.InputWarning")
@pytest.mark.parametrize(
    "name", ["first-study", "own-vehicle", "own-controller", "searches", "grip", "brush", "model", "sets", "robustness"]
)
def test_examples(name, tmp_path, monkeypatch):
    """A block marked `console` takes minutes, and is not run."""
    monkeypatch.chdir(tmp_path)
    for folder in ("data", "studies", "examples"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    page, names = (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8"), {"__name__": "page"}
    blocks = re.findall(r"^```(python|sh)\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    assert blocks
    for language, code in blocks:
        if language == "python":
            exec(code, names)
            continue
        for line in code.replace("\\\n", "").splitlines():
            done = CliRunner().invoke(app, shlex.split(line, comments=True)[1:], catch_exceptions=False)
            assert done.exit_code == ("NOT valid" in done.output), done.output
