"""The C code as an FMU for co-simulation under FMI 2.0. FMPy builds its binary, with CMake, and validates it."""

import os
import shutil
import subprocess
import sys
import sysconfig
import uuid
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from fastbcbf.errors import InputError
from fastbcbf.export.interface import as_row
from fastbcbf.export.sources import render

# Each unit in those of the SI, as FMI wants it.
_UNITS = {
    "s": {"s": 1},
    "m": {"m": 1},
    "1/m": {"m": -1},
    "m/s": {"m": 1, "s": -1},
    "m/s^2": {"m": 1, "s": -2},
    "rad": {"rad": 1},
    "rad/s": {"s": -1, "rad": 1},
    "N": {"kg": 1, "m": 1, "s": -2},
}
# FMPy's builder prints as it goes, so it runs in a process of its own. It links no math library by itself, and hidden
# symbols keep two FMUs of one name apart.
_BUILD = """
import os, sys
from fmpy.build import build_platform_binary
options = {"CMAKE_C_VISIBILITY_PRESET:STRING": "hidden"}
if os.name == "posix":
    options["CMAKE_C_STANDARD_LIBRARIES:STRING"] = "-lm"
build_platform_binary(sys.argv[1], cmake_options=options)
"""
_WITHOUT = "Or leave out the FMU: the C code alone needs no tools."


def check_tools() -> None:
    if find_spec("fmpy") is None:
        raise InputError(f"An FMU needs FMPy. Install it with: pip install 'fastbcbf[fmu]'. {_WITHOUT}")
    chosen = os.environ.get("CC", "").strip()
    compilers = [chosen, chosen.split()[0]] if chosen else ["cc", "gcc", "clang"]
    if os.name == "posix" and not any(map(shutil.which, compilers)):  # On Windows, CMake finds Visual Studio.
        found = f"CC is {chosen!r}, which was not found" if chosen else "none was found"
        raise InputError(
            f"An FMU needs a C compiler, but {found}. Install GCC or Clang, or set CC to yours. {_WITHOUT}"
        )


def _compile(folder: Path) -> None:
    path = os.pathsep.join(
        [os.environ.get("PATH", ""), sysconfig.get_path("scripts")]
    )  # FMPy's CMake is in the latter.
    command = [sys.executable, "-P", "-c", _BUILD, str(folder)]
    done = subprocess.run(command, env=os.environ | {"PATH": path}, capture_output=True, text=True, errors="replace")
    if done.returncode:
        cause = done.stderr.partition("Traceback")[0].strip() or done.stderr.strip().rpartition("\n")[2]
        raise InputError(
            f"The FMU's binary could not be built. It needs a working C compiler, CMake and make. {_WITHOUT}\n"
            f"{cause[-2000:]}"
        )


def build(context: dict[str, Any], files: Mapping[str, bytes]) -> bytes:
    from fmpy.validation import validate_fmu

    name = context["name"]
    controller = context["controller"]
    used = {each.unit for each in (*context["inputs"], *context["outputs"])}
    context = context | {
        "guid": f"{{{uuid.UUID(context['fingerprint'])}}}",
        "units": {unit: powers for unit, powers in _UNITS.items() if unit in used},
        "starts": as_row(controller.inputs, controller.fmu_starts),
    }
    content = {f"sources/{file}": files[file] for file in (f"{name}.h", f"{name}.c")}
    content[f"sources/{name}_fmu.c"] = render("fmu.c", context).encode()
    content["modelDescription.xml"] = render("modelDescription.xml", context).encode()
    with TemporaryDirectory() as scratch:
        folder = Path(scratch, "fmu")
        (folder / "sources").mkdir(parents=True)
        for file, text in content.items():
            (folder / file).write_bytes(text)
        _compile(folder)
        archive = shutil.make_archive(str(folder), "zip", folder)
        if problems := validate_fmu(archive):
            raise RuntimeError(f"FMPy finds the FMU invalid: {' '.join(problems)}")
        return Path(archive).read_bytes()
