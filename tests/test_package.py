"""The package as a whole: its public names, what importing it does, and the direction of its imports."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import fastbcbf

# A folder may import those before it. So the machinery, up to reporting, knows no model.
FOLDERS = "kernels model study analysis verification search reporting design systems splitmu export api cli"
LAYERS = {name: place for place, name in enumerate(FOLDERS.split())}
PACKAGE = Path(fastbcbf.__file__).parent
IMPORT = re.compile(r"^ *(?:from fastbcbf\.|import fastbcbf\.|from fastbcbf import )(\w+)", re.MULTILINE)
UNTOUCHED = """
import os, signal, sys, threading
import numba, numpy, pandas

def settings():
    return (dict(os.environ), numpy.geterr(), numpy.get_printoptions(), signal.getsignal(signal.SIGINT),
            threading.active_count(), {k: v for k, v in vars(numba.config).items() if k.isupper()},
            numpy.random.get_state()[1].tolist(), sys.getrecursionlimit())

before = settings()
import fastbcbf
fastbcbf.evaluate(pandas.DataFrame({"v0": [10.0]}))
assert settings() == before
assert not {"sympy", "matplotlib", "SALib", "dask", "distributed"} & set(sys.modules)
"""


def test_the_public_names():
    """Names may be added to this list, and never removed."""
    released = "BackupFilter BackupPair CBFFilter InputError System __version__ check_pair evaluate failure_region"
    released += " filter_forces find_margin load sensitivities set_map set_sizes simulate summarize synthesize"
    added = "Answer FailureProbability InputWarning PairCheck ResourceError SafetyFilter Scenario SynthesizedPair"
    added += " Brakes Measurement Proof TunedDesign UserController Verification"
    added += " compare controller failure_probability plot report run sample tune verify"
    assert sorted(fastbcbf.__all__) == sorted(f"{released} {added}".split())
    assert all(getattr(fastbcbf, name).__doc__ for name in fastbcbf.__all__)
    with pytest.raises(AttributeError):
        _ = fastbcbf.nothing


def test_using_the_package_changes_no_global_setting_and_loads_no_heavy_library():
    assert subprocess.run([sys.executable, "-c", UNTOUCHED], timeout=300).returncode == 0


def test_imports_go_one_way():
    for path in PACKAGE.glob("*/**/*.py"):
        own = path.relative_to(PACKAGE).parts[0]
        imported = set(IMPORT.findall(path.read_text(encoding="utf-8")))
        assert all(LAYERS[name] < LAYERS[own] for name in imported & set(LAYERS) - {own}), path


def imported_modules(node):
    """The names that the code may import as modules when it runs, inside functions too."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield node.module
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    only_for_types = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
    for child in node.orelse if only_for_types else ast.iter_child_nodes(node):
        yield from imported_modules(child)


def test_no_files_import_each_other_in_a_circle():
    folders = LAYERS.keys() - {"design"}  # tests/design/test_layout.py has that one.
    paths = [*PACKAGE.glob("*.py"), *(path for folder in folders for path in (PACKAGE / folder).rglob("*.py"))]
    imports = {}
    for path in paths:
        module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
        imports[module] = set(imported_modules(ast.parse(path.read_text(encoding="utf-8"))))
    assert "fastbcbf.study.cluster" in imports["fastbcbf.study.execution"]  # An import inside a function.
    TopologicalSorter(imports).prepare()  # Its CycleError names the files.


def test_no_folder_hides_a_public_name():
    assert not {path.stem for path in PACKAGE.iterdir()} & set(fastbcbf.__all__)


def test_a_type_checker_sees_the_public_names(tmp_path):
    (tmp_path / "user.py").write_text("import fastbcbf\nfastbcbf.evalute\nfastbcbf.verify(3).passed.upper()\n")
    options = ["--cache-dir", tmp_path, "--no-site-packages", "--ignore-missing-imports", "--follow-imports=silent"]
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *options, tmp_path / "user.py"],
        cwd=PACKAGE.parent,
        capture_output=True,
        text=True,
    )
    assert re.findall(r"user.py:(\d).*\[(.*)\]$", done.stdout, re.MULTILINE) == [
        ("2", "attr-defined"),
        ("3", "attr-defined"),
        ("3", "arg-type"),
    ]
    assert (PACKAGE / "py.typed").exists()
