"""An export's folder, its errors, and the command."""

import sys

import pytest

import fastbcbf
from fastbcbf import InputError
from tests.cli.driving import contents, invoke
from tests.export.building import needs, run
from tests.manual import ROOT

FILES = {
    "CMakeLists.txt",
    "README.md",
    *(f"abs{end}" for end in (".h", ".c", "_example.c", "_selftest.c", "_vectors.h")),
}


@pytest.fixture(scope="module")
def brakes():
    return fastbcbf.Brakes("select_low")


@needs("cc", "cmake", "make")
@pytest.mark.slow
def test_the_readme_builds_it_and_it_can_be_exported_again(brakes, tmp_path):
    folder = brakes.export(tmp_path / "with space", name="abs")
    assert {path.name for path in folder.iterdir()} == FILES
    before = contents(folder)
    output = run("sh", "-ec", (folder / "README.md").read_text().split("```")[1].removeprefix("sh"), cwd=folder)
    assert "Passed" in output and "step 4: force[0]=-4000 force[1]=-4000 force[2]=-2000" in output
    (folder / "abs.fmu").write_text("of the earlier design")
    brakes.export(folder, name="abs")
    assert before.items() <= contents(folder).items()
    assert {path.name for path in folder.iterdir()} == FILES | {"build"}


@pytest.mark.parametrize("file", ["notes.txt", "brakes.c", "README.md", "brakes.fmu"])
def test_a_folder_with_other_files_is_refused_and_kept(brakes, tmp_path, file):
    (tmp_path / file).write_text("mine")
    with pytest.raises(InputError, match=f"holds '{file}'.* Give a new or empty folder"):
        brakes.export(tmp_path)
    assert contents(tmp_path) == {tmp_path / file: b"mine"}


def test_an_export_of_another_name_is_kept(brakes, tmp_path):
    before = contents(brakes.export(tmp_path, name="first"))
    with pytest.raises(InputError, match="no part of an export called second"):
        brakes.export(tmp_path, name="second")
    with pytest.raises(InputError, match="is a file"):
        brakes.export(tmp_path / "first.c")
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            ({"name": name}, "must be a C identifier")
            for name in ("my-brakes", "2wd", "", "bremse_ä", "int", "../x", 3)
        ),
        ({"name": "math"}, "Choose another"),
        ({"precision": "float"}, '"double" or "single"'),
        ({"fmu": "no"}, "True or False"),
    ],
)
def test_bad_options(brakes, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        brakes.export(tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_an_fmu_without_its_tools_says_what_to_install(brakes, tmp_path, monkeypatch):
    pytest.importorskip("fmpy")
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match=r"needs a C compiler, but none was found. Install GCC or Clang"):
        brakes.export(tmp_path, fmu=True)
    monkeypatch.setitem(sys.modules, "fmpy", None)
    with pytest.raises(InputError, match=r"pip install 'fastbcbf\[fmu\]'"):
        brakes.export(tmp_path, fmu=True)
    assert not contents(tmp_path)
    assert (brakes.export(tmp_path) / "brakes.c").exists()


@pytest.mark.slow
def test_a_compiler_that_fails_leaves_the_earlier_export(brakes, tmp_path, monkeypatch):
    pytest.importorskip("fmpy")
    before = contents(brakes.export(tmp_path))
    monkeypatch.setenv("CC", "false")
    with pytest.raises(InputError, match=r"(?s)needs a working C compiler.*CMake Error"):
        brakes.export(tmp_path, precision="single", fmu=True)
    assert contents(tmp_path) == before


def test_the_papers_filter_needs_fixed_steps(tmp_path):
    with pytest.raises(InputError, match="such as flow_steps=199"):
        fastbcbf.Brakes("backup_cbf").export(tmp_path)
    with pytest.raises(InputError, match="single precision cannot count"):
        fastbcbf.Brakes("backup_cbf", flow_steps=5000, n_constraints=5001).export(tmp_path, precision="single")


@pytest.mark.slow
def test_a_users_controller_is_refused(tmp_path):
    output = invoke("export", "--controller", f"{ROOT}/examples/own_controller.py:creep", "--out", tmp_path, status=2)
    assert "creep is your own Python controller" in output and "as `desired`" in output


def test_the_command_exports_the_studys_design_and_names_the_medians_that_it_took(tmp_path):
    output = invoke("export", ROOT / "studies/road.toml", "--set", "lane_gain=1.5", "--out", tmp_path)
    assert "medians: curvature = 0, brake_lag = 0.065." in output and "Wrote lane_cbf" in output
    header = (tmp_path / "lane_cbf.h").read_text()
    for line in ("lane_gain = 1.5 1/s", "mass = 1500.0 kg", "friction = estimated", "void lane_cbf_step("):
        assert line in header


def test_the_command_writes_what_the_method_writes(tmp_path):
    options = ("--controller", "ramp", "--name", "brakes", "--precision", "single", "--set", "ramp_time=2")
    invoke("export", *options, "--out", tmp_path)
    written = contents(tmp_path)
    assert contents(fastbcbf.Brakes("ramp", ramp_time=2).export(tmp_path, precision="single")) == written
