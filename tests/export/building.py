"""Compiling an export, and the rules that all exported C must keep."""

import re
import shutil
import subprocess

import pytest

from studies.export import cortex
from studies.export.library import name_in

WARNINGS = ["-Wall", "-Wextra", "-pedantic", "-Wdouble-promotion", "-Werror"]
COMPILERS = [["gcc", "-std=c99"], ["clang", "-std=c99"], ["g++", "-xc++", "-std=c++11"], ["clang++", "-xc++"]]
SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
MATH = r"(a?(sin|cos|tan)h?|sincos|atan2|sqrt|fabs|floor|ceil|copysign|exp|log|pow|erfc?)"


def needs(*tools):
    missing = [tool for tool in tools if not shutil.which(tool)]
    return pytest.mark.skipif(bool(missing), reason=f"It needs {' and '.join(missing)}, which .ci/run installs.")


needs_compilers = needs("gcc", "g++", "clang", "clang++")
needs_cortex = needs(*cortex.TOOLS)


def run(*command, status=0, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


def self_test(folder, *options, status=0):
    name = name_in(folder)
    program = folder.with_name(f"{folder.name}.selftest")
    run("cc", *options, folder / f"{name}.c", folder / f"{name}_selftest.c", "-lm", "-o", program)
    return run(program, status=status, env={"ASAN_OPTIONS": "detect_leaks=0"})  # That detector needs ptrace.


def assert_keeps_the_rules(folder, precision):
    name = name_in(folder)
    source = folder / f"{name}.c"
    for compiler in COMPILERS:
        run(*compiler, *WARNINGS, "-fsyntax-only", *folder.glob("*.c"))
    text = source.read_text() + (folder / f"{name}.h").read_text()
    assert text.isascii()
    code = re.sub(r"/\*.*?\*/", "", text, flags=re.DOTALL)
    assert re.findall(r"#include (.*)", code) == [f'"{name}.h"', "<math.h>"]
    assert all(each.startswith(f"{name}_") for each in re.findall(r"#define (\w+)", code))
    assert not re.search(r"\b(while|do|goto)\b", code)
    for head in re.findall(r"\bfor \(.*?;(.*?);", code, flags=re.DOTALL):
        assert re.search(r"[<>] -?\d+$", head), head
    # A function can call only those above it, since none is declared apart from its definition.
    for function, body in re.findall(r"^static \w+ (\w+)\([^;]*?^{(.*?)^}", code, flags=re.DOTALL | re.MULTILINE):
        assert f"{function}(" not in body
    assert not re.search(r"^static [^={]*;", code, flags=re.MULTILINE)
    if precision == "single":
        assert "double" not in code
        assert not re.search(r"\b\d+(\.\d+|(\.\d+)?e[-+]?\d+)(?![\w.])", code)

    run("gcc", "-std=c99", *WARNINGS, "-fno-stack-protector", "-c", source, "-o", compiled := folder.with_suffix(".o"))
    for kind, symbol in re.findall(r"(\w) (\S+)$", run("nm", compiled), flags=re.MULTILINE):
        if kind == "U":
            assert re.fullmatch(MATH + ("f" if precision == "single" else ""), symbol)
        else:
            assert kind in "Ttr" and symbol.startswith(f"{name}_")  # Code and constants, and no variable.
    assert "Passed" in self_test(folder, *SANITIZERS)
