"""The README and the manual: their examples print what they show, their links hold, and their tables are current."""

import contextlib
import re
import runpy
import shlex
import tomllib

import pytest
import typer.main

import fastbcbf
from fastbcbf.cli.app import app
from tests.manual import ROOT, assert_prints, blocks, commands, read, run_page

MANUAL = [f"docs/{page.name}" for page in sorted(ROOT.glob("docs/*.md"))]
BESIDE_FILES = sorted([*ROOT.glob("data/*/README.md"), *ROOT.glob("studies/*/README.md")])
PAGES = ["README.md", *MANUAL, *(str(page.relative_to(ROOT)) for page in BESIDE_FILES)]
# These tests run their page with `run_page`, and then check more.
RUN_ELSEWHERE = {
    "docs/results.md": "tests/analysis/test_manual.py",
    "docs/systems.md": "tests/design/test_manual.py",
    "docs/backup-pairs.md": "tests/design/test_proof.py",
}
WITH_EXAMPLES = [name for name in PAGES if blocks(read(name), "python", "console")]


def test_the_generated_pages_follow_the_code():
    maker = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))
    for name in ("reference", "python"):
        assert read(f"docs/{name}.md") == maker[name]()
    assert {*" ".join(maker["TOPICS"].values()).split(), "__version__"} == {*fastbcbf.__all__, "Shielded"}


def test_the_readme_names_every_page():
    assert all(f"({name})" in read("README.md") for name in MANUAL)


def anchors(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).replace(" ", "-").lower() for heading in headings]


def links(name):
    """The file and the anchor of each link within the project."""
    page = ROOT / name
    found = re.findall(r"\]\((?!http)([^)#]*)(?:#([^)]*))?\)", read(name))
    return [((page.parent / target).resolve() if target else page, anchor) for target, anchor in found]


@pytest.mark.parametrize("name", PAGES)
def test_links(name):
    for target, anchor in links(name):
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_every_image_is_shown():
    shown = {target for name in PAGES for target, _ in links(name)}
    assert set(ROOT.resolve().glob("docs/images/**/*.png")) <= shown


def test_the_pages_that_other_files_name_exist():
    folders = ("fastbcbf", "studies", "examples", "data", "tests")
    files = [file for folder in folders for kind in ("py", "toml", "j2") for file in ROOT.glob(f"{folder}/**/*.{kind}")]
    for file in files:
        for name in re.findall(rb"docs/[\w-]+\.md", file.read_bytes()):
            assert name.decode() in MANUAL, file


@pytest.mark.filterwarnings("ignore::fastbcbf.InputWarning")
@pytest.mark.parametrize("name", [name for name in WITH_EXAMPLES if name not in RUN_ELSEWHERE])
@pytest.mark.slow
def test_examples(name, tmp_path):
    run_page(name, tmp_path)


def test_the_other_pages_are_run_elsewhere():
    assert all(f'run_page("{name}"' in read(test) for name, test in RUN_ELSEWHERE.items())


def test_the_study_file_of_the_manual():
    ((_, text),) = blocks(read("docs/studies.md"), "toml")
    assert len(fastbcbf.sample(tomllib.loads(text))) == 2000


@pytest.mark.parametrize("name", PAGES)
def test_only_long_measurements_are_not_run_and_their_options_exist(name):
    program = typer.main.get_command(app)
    for _, code in blocks(read(name), "sh"):
        for line in re.findall(r"^fastbcbf (.*)", code.replace("\\\n", ""), re.MULTILINE):
            assert name == "docs/evidence.md", f"Show this in a console block, with its output: {line}"
            command, *arguments = shlex.split(line, comments=True)
            with contextlib.chdir(ROOT):
                program.commands[command].make_context(command, list(arguments))
            assert all((ROOT / each).exists() for each in arguments if each.endswith(".toml"))


OUTPUT = "Ran 5 cases in 0.2 s.\nramp    safe   81.35 m\nPassed.\n"


def test_shown_output_may_skip_lines_and_varying_text():
    assert_prints(OUTPUT, ["Ran 5 cases in ... s.", "ramp safe 81.35 m"])


@pytest.mark.parametrize(
    "shown",
    [["ramp safe 81.36 m"], ["safe 81.35 m"], ["Passed.", "Ran ..."], ["Ran ... Passed."], ["Passed.", "Passed."]],
)
def test_shown_output_that_differs_is_caught(shown):
    with pytest.raises(AssertionError, match="The manual shows"):
        assert_prints(OUTPUT, shown)


@pytest.mark.parametrize("transcript", ["$ fastbcbf check\n", "$ fastbcbf check\n...\n", "fastbcbf check\nvalid\n"])
def test_a_command_without_output_is_caught(transcript):
    with pytest.raises(AssertionError):
        commands(transcript)
