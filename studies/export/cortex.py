"""An export's self-test on an emulated Cortex-M4F, and what a step needs there."""

import re
import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from studies.export.library import name_in

TOOLS = ("arm-none-eabi-gcc", "qemu-system-arm")
_HERE = Path(__file__).parent
_GCC = [TOOLS[0], "-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard", "-O2", "-fno-math-errno"]
_QEMU = [TOOLS[1], "-M", "mps2-an386", "-semihosting", "-icount", "shift=0", "-nographic", "-monitor", "none"]
_QEMU += ["-serial", "none", "-nic", "none", "-kernel"]


class OnTarget(NamedTuple):
    output: str
    passed: bool
    flash: int  # In bytes, with all that it needs of the C library.
    memory: int  # The size of `NAME_memory`.
    stack: int  # This and the next are the most in any step of the self-test.
    instructions: int
    has_doubles: bool  # Whether it links the routines that stand in for a double-precision FPU.


def missing_tools() -> list[str]:
    return [tool for tool in TOOLS if not shutil.which(tool)]


def _run(*command: str | Path) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def on_target(folder: Path) -> OnTarget:
    name = name_in(folder)
    step = f"{name}_step"
    with TemporaryDirectory() as scratch:
        code, alone, program = (Path(scratch, each) for each in ("code.o", "alone.elf", "selftest.elf"))
        _run(*_GCC, "-c", folder / f"{name}.c", "-o", code)
        _run(*_GCC, code, "-nostartfiles", "--specs=nano.specs", f"-Wl,--gc-sections,-e,{step}", "-lm", "-o", alone)
        text, data = map(int, _run("arm-none-eabi-size", alone).splitlines()[1].split()[:2])
        has_doubles = "__aeabi_d" in _run("arm-none-eabi-nm", alone)
        probe = [_HERE / "probe.c", f"-DREAL_STEP=__real_{step}", f"-DWRAPPED_STEP=__wrap_{step}", f"-Wl,--wrap={step}"]
        start = [_HERE / "start.c", "--specs=rdimon.specs", "-Wl,--section-start=.vectors=0"]
        _run(*_GCC, code, folder / f"{name}_selftest.c", *probe, *start, "-lm", "-o", program)
        memory = re.search(rf"(\w+) b {name}_selftest_memory", _run("arm-none-eabi-nm", "-S", program))
        done = subprocess.run([*_QEMU, program], capture_output=True, text=True, timeout=600, stdin=subprocess.DEVNULL)
    output = done.stdout + done.stderr
    measured = re.search(r"instructions (\d+) stack (\d+)", output)
    if not measured:
        raise RuntimeError(f"The self-test did not finish, with status {done.returncode}: {output}")
    passed = done.returncode == 0 and "Passed" in output
    return OnTarget(output, passed, text + data, int(memory[1], 16), int(measured[2]), int(measured[1]), has_doubles)
