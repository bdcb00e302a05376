"""An export, compiled and called from Python. All that is known of it is read from its header."""

import ctypes
import os
import re
import subprocess
from pathlib import Path
from typing import Any

import numpy as np

_TYPES = {"double": np.float64, "float": np.float32, "int": np.intc}
_DRIVER = """
#include "{0}.h"
int memory_size(void) {{ return sizeof({0}_memory); }}
void steps({0}_memory *memory, int stride, const {0}_inputs *in, {0}_outputs *out, int count)
{{
    for (int i = 0; i < count; ++i) {0}_step(memory + i * stride, in + i, out + i);
}}
"""


def name_in(folder: Path) -> str:
    return next(folder.glob("*_selftest.c")).name.removesuffix("_selftest.c")


def struct_type(header: str, name: str) -> np.dtype[Any]:
    code = re.sub(r"/\*.*?\*/", "", header, flags=re.DOTALL)
    fields = re.findall(r"(\w+) (\w+)(?:\[(\d+)\])?;", re.search(rf"{{([^{{}}]*)}} {name};", code)[1])
    return np.dtype([(field, _TYPES[kind], (int(size),) if size else ()) for kind, field, size in fields], align=True)


class Library:
    """The binary goes beside the export's folder."""

    def __init__(self, folder: Path, options: tuple[str, ...] = ("-O1",)) -> None:
        name = name_in(folder)
        header = (folder / f"{name}.h").read_text()
        self.input_type = struct_type(header, f"{name}_inputs")
        self.output_type = struct_type(header, f"{name}_outputs")
        binary = folder.with_name(f"{folder.name}.so")
        command = [
            os.environ.get("CC", "cc"),
            *options,
            "-shared",
            "-fPIC",
            "-Wl,-Bsymbolic",
            f"-I{folder}",
            "-o",
            binary,
        ]
        sources = [folder / f"{name}.c", "-xc", "-", "-lm"]
        subprocess.run([*command, *sources], input=_DRIVER.format(name), text=True, check=True)
        self._library = ctypes.CDLL(str(binary))
        self._init = self._library[f"{name}_init"]

    def memories(self, count: int = 1) -> np.ndarray:
        """They are filled with NaN before init, so that nothing relies on zeros."""
        memories = np.full((count, self._library.memory_size()), 255, np.uint8)
        for each in memories:
            self._init(each.ctypes)
        return memories

    def inputs(self, count: int, **fields: Any) -> np.ndarray:
        """A field's flag is set with it, unless that is given too."""
        inputs = np.zeros(count, self.input_type)
        flags = {f"has_{name}": 1 for name in fields if f"has_{name}" in inputs.dtype.names}
        for name, values in (flags | fields).items():
            inputs[name] = values
        return inputs

    def step(self, memories: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """One memory takes all the inputs in turn. Several take one each."""
        outputs = np.zeros(len(inputs), self.output_type)
        self._library.steps(memories.ctypes, len(memories) > 1, inputs.ctypes, outputs.ctypes, len(inputs))
        return outputs
