"""Compiling a user's controller into a closure that replaces the desired forces of a `Request`, lane by lane.

It is compiled once in each process and never stored, so no edit can be missed. The kernels call it by its address.
"""

import dis
import math
import re
import threading
from collections import namedtuple
from typing import Any

import numpy as np
from numba import carray, cfunc, njit, types
from numba.core.errors import UnsupportedBytecodeError

from fastbcbf.errors import InputError, did_you_mean
from fastbcbf.kernels.lanes import WIDTH
from fastbcbf.kernels.memory import read_lane
from fastbcbf.kernels.pool import IDLE, MOST_PLACES
from fastbcbf.splitmu.controllers.law import DESIRED, PLACE, REQUEST_SIZE, Connection, Port
from fastbcbf.splitmu.controllers.user.declaration import Measurement, UserController
from fastbcbf.splitmu.controllers.user.snapshot import place, restored
from fastbcbf.splitmu.parameters import PARAMETERS
from fastbcbf.splitmu.road import complete

_NUMBERS = (types.Integer, types.Float)
_ADDRESSES = types.CPointer(types.CPointer(types.float64))
_entries: dict[str, Any] = {}  # By fingerprint. They are kept for good, as jobs hold their addresses.
_compiling = threading.Lock()


def _refusal(name: str, function: Any, error: Exception, fields: tuple[str, ...]) -> InputError:
    """Numba's message runs to pages. Its first line of substance and its first place are those of the fault."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    lines = [line.strip() for line in text.splitlines() if line.strip() and not line.startswith("Failed in")]
    reason = lines[0] if lines else type(error).__name__
    if reason.endswith(":"):
        reason = " ".join(lines[:2]).replace(">>> ", "")
    if unknown := re.match(r"Unknown attribute '(\w+)' of type (Measurement|Case)\(", reason):
        owner, known = ("case", fields) if unknown[2] == "Case" else ("now", Measurement._fields)
        reason = f"{owner} has no {unknown[1]!r}. {did_you_mean(unknown[1], known)}".strip()
    found = re.search(r'File "(.+)", line (\d+)', text) or re.search(r"Raised from (.+) \((\d+)\)", text)
    where = f"{found[1]}, line {found[2]}" if found else place(function)
    return InputError(f"Numba cannot compile the controller {name} ({where}): {reason.split(' Raised from')[0]}")


def _check_shape(controller: UserController, result: Any, case: Any) -> None:
    function = restored(controller.code, lambda plain: plain)
    returned = str(result)
    if isinstance(result, types.BaseTuple):
        if len(result) == 4 and all(isinstance(each, _NUMBERS) for each in result):
            return
        returned = f"a tuple of {len(result)}: {', '.join(map(str, result))}"
    elif isinstance(result, types.List | types.Array) and isinstance(result.dtype, _NUMBERS):
        # The type does not tell the length, so it is tried. A run in which it differs later fails.
        now = Measurement(0.0, case.v0, 0.0, 0.0, 0.0, case.f_max_fl, case.f_max_fr, case.f_max_rl, case.f_max_rr)
        try:
            with np.errstate(all="ignore"):
                shape = np.shape(function(now, case, np.zeros(controller.own_memory)))
        except Exception:
            shape = (4,) * getattr(result, "ndim", 1)
        if shape == (4,):
            return
        returned = f"an array of shape {shape}"
    elif isinstance(result, types.Optional | types.NoneType):
        returned = "None on some path"
    returns = [each for each in dis.get_instructions(function) if each.opname.startswith("RETURN_")]
    where = place(function, returns[-1] if returns else None)
    raise InputError(f"The controller {controller.name} ({where}) returns {returned}, but must return four forces.")


def _entry(law: Any, case_class: Any, numbers: int) -> Any:
    fields = len(case_class._fields)

    @njit(forceinline=True)
    def forces(now: Measurement, case: Any, memory: Any) -> tuple[float, float, float, float]:
        try:
            force = law(now, case, memory)
            if len(force) == 4:
                return float(force[0]), float(force[1]), float(force[2]), float(force[3])
        except Exception:
            pass
        return math.nan, math.nan, math.nan, math.nan

    @cfunc(types.void(_ADDRESSES, types.int64))
    def entry(addresses: Any, _flag: int) -> None:
        cases, request = carray(addresses[0], (fields, WIDTH)), carray(addresses[1], (REQUEST_SIZE, WIDTH))
        memory = carray(addresses[2], (MOST_PLACES + 1, numbers))
        for lane in range(WIDTH):
            t, vx, beta, omega, delta = read_lane(Measurement, request, lane)[:DESIRED]
            run = int(request[PLACE, lane])
            if run == IDLE:
                continue
            if t == 0.0:
                memory[run] = 0.0
            case = read_lane(case_class, cases, lane)
            left, right = 1.0 + case.friction_error_left, 1.0 + case.friction_error_right
            limits = left * case.f_max_fl, right * case.f_max_fr, left * case.f_max_rl, right * case.f_max_rr
            force = forces(Measurement(t, vx, beta, omega, delta, *limits), case, memory[run])
            failed = math.isnan(force[0]) | math.isnan(force[1]) | math.isnan(force[2]) | math.isnan(force[3])
            for wheel in range(4):
                clipped = case.pedal * min(max(force[wheel], -limits[wheel]), 0.0)
                request[DESIRED + wheel, lane] = math.nan if failed else clipped

    return entry


def _compile(controller: UserController) -> Any:
    own = {each.name: each.default for each in controller.parameters}
    case_class: Any = namedtuple("Case", [*PARAMETERS, *own])  # type: ignore[misc]
    law = restored(controller.code, njit(boundscheck=True, forceinline=True, no_cpython_wrapper=True))
    now, case = (types.NamedUniTuple(types.float64, len(each._fields), each) for each in (Measurement, case_class))
    try:
        result = types.Dispatcher(law).get_call_type(law.typingctx, (now, case, types.float64[::1]), {}).return_type
    except (Exception, UnsupportedBytecodeError) as error:
        raise _refusal(controller.name, law.py_func, error, case_class._fields) from None
    _check_shape(controller, result, case_class(*(value.item() for value in complete({}).values()), *own.values()))
    return _entry(law, case_class, controller.own_memory)


def compiled(controller: UserController) -> Any:
    """The entry of a `frozen` controller. Raises InputError for one that cannot be used."""
    with _compiling:
        if controller.fingerprint not in _entries:
            _entries[controller.fingerprint] = _compile(controller)
        return _entries[controller.fingerprint]


def connect(controller: UserController, port: Port) -> Connection:
    """Where the controller fails, it leaves NaN as the desired forces."""
    arrays = port.case, port.request, np.zeros((MOST_PLACES + 1, controller.own_memory))
    box = np.array([array.ctypes.data for array in arrays], np.uintp)
    return Connection((compiled(controller).address, box.ctypes.data), (arrays, box))
