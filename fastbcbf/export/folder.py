"""Writing an export: its options and its folder are checked first, and its files replace earlier ones together."""

import re
from pathlib import Path
from typing import NamedTuple

from fastbcbf.errors import InputError
from fastbcbf.export import fmi
from fastbcbf.export.interface import Exportable
from fastbcbf.export.sources import MARK, context_of, file_names, render
from fastbcbf.export.translation.precision import PRECISIONS
from fastbcbf.study.files import DESKTOP_FILES, PathLike, check_writable, expanded
from fastbcbf.study.result_folder import ResultFiles
from fastbcbf.terminal import stage

_KEYWORDS = """auto break case char const continue default do double else enum extern float for goto if inline int long
register restrict return short signed sizeof static struct switch typedef union unsigned void volatile while"""
# NAME.h would hide the C library's header, or CMake and the FMI standard have a use for the name.
_TAKEN = """alloca assert complex ctype endian errno features fenv inttypes limits locale malloc math newlib
setjmp signal stdarg stdbool stddef stdint stdio stdlib string strings time wchar all clean help install m package
test fmi2functions fmi2functiontypes fmi2typesplatform"""
_BUILD_FOLDER = "build"  # The one that the export's README makes.


def _check_name(name: object) -> None:
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII)) or name in _KEYWORDS.split():
        raise InputError(
            f"name is {name!r}, but must be a C identifier, such as 'shield': a letter, then up to 62 letters, digits "
            "or _, and no keyword."
        )
    if name.lower() in _TAKEN.split():
        raise InputError(f"name is {name!r}, which C's libraries or CMake use. Choose another, such as 'my_{name}'.")


def _is_marked(path: Path) -> bool:
    return path.is_file() and MARK.encode() in path.read_bytes()[:200]


def _check_folder(folder: Path, name: str) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, but an export needs a folder.")
    own = [file for file in file_names(name) if _is_marked(folder / file)]
    if f"{name}.h" in own:
        own += [f"{name}.fmu", _BUILD_FOLDER]
    for path in sorted(folder.glob("[!.]*")):
        if path.name not in (*own, *DESKTOP_FILES):
            raise InputError(
                f"{folder} holds {path.name!r}, which is no part of an export called {name}. "
                "Give a new or empty folder, or move that away."
            )
    check_writable(folder)


class Target(NamedTuple):
    folder: Path
    name: str
    precision: str
    fmu: bool


def checked_target(out: PathLike, name: str, precision: str, fmu: bool) -> Target:
    folder = expanded(out)
    _check_name(name)
    if not isinstance(precision, str) or precision not in PRECISIONS:
        raise InputError(f'precision is {precision!r}, but must be "double" or "single".')
    if fmu not in (True, False):
        raise InputError(f"fmu is {fmu!r}, but must be True or False.")
    _check_folder(folder, name)
    if fmu:
        fmi.check_tools()
    return Target(folder, name, precision, fmu)


def write(controller: Exportable, target: Target) -> Path:
    folder, name, precision, fmu = target
    with stage("Writing the C code"):
        context = context_of(controller, name, PRECISIONS[precision]) | {"has_fmu": fmu}
        files = {file: render(template, context).encode() for file, template in file_names(name).items()}
    if fmu:
        with stage("Building the FMU"):
            files[f"{name}.fmu"] = fmi.build(context, files)
    header, *others = file_names(name)
    with ResultFiles(header, (*others, f"{name}.fmu")).replacing(folder) as draft:
        for file, content in files.items():
            (draft / file).write_bytes(content)
    return folder
