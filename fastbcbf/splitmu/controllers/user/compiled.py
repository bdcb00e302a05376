"""Compiling a user's controller into a closure that replaces the desired forces of a `Request`, lane by lane.

It is compiled once in each process and never stored. The kernels call it by its address.
"""

import dis
import math
import re
from collections import namedtuple
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numba import carray, config, njit, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.errors import TypingError, UnsupportedBytecodeError

from fastbcbf.errors import InputError, did_you_mean
from fastbcbf.kernels.closures import address_of
from fastbcbf.kernels.lanes import WIDTH
from fastbcbf.kernels.memory import Floats, read_lane
from fastbcbf.kernels.pool import IDLE, MOST_SLOTS
from fastbcbf.kernels.records import leaf_count, leaf_names, rows_of
from fastbcbf.splitmu.controllers.law import Connection, Port, Reading, Request, Signals
from fastbcbf.splitmu.controllers.user import draws
from fastbcbf.splitmu.controllers.user.bytecode import place
from fastbcbf.splitmu.controllers.user.declaration import Measurement, UserController
from fastbcbf.splitmu.controllers.user.restore import check_python, for_numba
from fastbcbf.splitmu.dynamics import Wheels
from fastbcbf.splitmu.parameters import PARAMETERS
from fastbcbf.splitmu.road.sides import complete

_REQUEST_SIZE = leaf_count(Request)
_NOW = rows_of(Request, "now").start
_LIMITS = rows_of(Request, "belief.limits").start
_DESIRED = rows_of(Request, "desired").start
_SLOT = rows_of(Request, "slot").start
_Now = namedtuple("_Now", leaf_names(Reading))  # type: ignore[misc]
_SIGNALS = rows_of(Request, "signals").start
_Signals = namedtuple("_Signals", leaf_names(Signals))  # type: ignore[misc]
# For a controller that reads no signals. It may unpack `now`, or index it from the end.
_ShortMeasurement = namedtuple("Measurement", Measurement._fields[: -leaf_count(Signals)])  # type: ignore
_NUMBERS = (types.Integer, types.Float)
_ADDRESSES = types.CPointer(types.CPointer(types.float64))


class CompiledController(NamedTuple):
    entry: Any  # Kept for its machine code.
    address: int
    generator_size: int  # The numbers that a run's generators take up. Zero if it draws no random numbers.
    senses: bool  # It reads `law.Signals`.


_compiled: dict[str, CompiledController] = {}  # They are kept for good, as jobs hold their addresses.


def _refusal(name: str, code_place: str, error: Exception, fields: tuple[str, ...]) -> InputError:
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
    where = f"{found[1]}, line {found[2]}" if found else code_place
    return InputError(f"Numba cannot compile the controller {name} ({where}): {reason.split(' Raised from')[0]}")


def _check_shape(controller: UserController, law: Any, result: Any, now_class: Any, case: Any) -> None:
    returned = str(result)
    if isinstance(result, types.BaseTuple):
        if len(result) == 4 and all(isinstance(each, _NUMBERS) for each in result):
            return
        returned = f"a tuple of {len(result)}: {', '.join(map(str, result))}"
    elif isinstance(result, types.List | types.Array) and isinstance(result.dtype, _NUMBERS):
        # The type does not tell the length, so it is tried. A run in which it differs later fails.
        now = now_class(0.0, case.v0, 0.0, 0.0, 0.0, case.f_max_fl, case.f_max_fr, case.f_max_rl, case.f_max_rr)
        try:
            shape = njit(lambda *arguments: np.shape(law(*arguments)))(now, case, np.zeros(controller.own_memory))
        except Exception:
            shape = (4,) * getattr(result, "ndim", 1)
        if shape == (4,):
            return
        returned = f"an array of shape {shape}"
    elif isinstance(result, types.Optional | types.NoneType):
        returned = "None on some path"
    returns = [each for each in dis.get_instructions(law.py_func) if each.opname.startswith("RETURN_")]
    where = place(law.py_func, returns[-1] if returns else None)
    raise InputError(f"The controller {controller.name} ({where}) returns {returned}, but must return four forces.")


def _entry(law: Any, now_class: Any, case_class: Any, numbers: int, used: Sequence[str]) -> CompiledController:
    fields = len(case_class._fields)  # The row after them holds the run's seed.
    now_size = len(now_class._fields)
    generator_size = len(used) * draws.STATE_SIZE
    save_generators = draws.copier(used, saving=True)
    load_generators = draws.copier(used, saving=False)
    seed_generators = draws.seeder(used)

    @njit(forceinline=True)
    def forces(now: Measurement, case: Any, memory: Any) -> tuple[float, float, float, float]:
        try:
            force = law(now, case, memory)
            if len(force) == 4:
                return float(force[0]), float(force[1]), float(force[2]), float(force[3])
        except Exception:
            pass
        return math.nan, math.nan, math.nan, math.nan

    @njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
    def entry(addresses: Any, _flag: int) -> None:
        cases = carray(addresses[0], (fields + 1, WIDTH))
        request = carray(addresses[1], (_REQUEST_SIZE, WIDTH))
        memory = carray(addresses[2], (MOST_SLOTS + 1, numbers))
        generators = carray(addresses[3], (MOST_SLOTS + 1, generator_size))
        if generator_size:
            save_generators(generators[IDLE])  # The thread's own, which the caller of `Brakes` may be using.
        for lane in range(WIDTH):
            reading = read_lane(_Now, request[_NOW:], lane)
            t = reading.t
            run = int(request[_SLOT, lane])
            if run == IDLE:
                continue
            if t == 0.0:
                memory[run] = 0.0
            if generator_size:
                if t == 0.0:
                    seed_generators(int(cases[fields, lane]))
                else:
                    load_generators(generators[run])
            case = read_lane(case_class, cases, lane)
            limits = read_lane(Wheels, request[_LIMITS:], lane)[:]
            known = reading[:] + limits + read_lane(_Signals, request[_SIGNALS:], lane)[:]
            force = forces(now_class(*known[:now_size]), case, memory[run])
            if generator_size:
                save_generators(generators[run])
            failed = math.isnan(force[0]) | math.isnan(force[1]) | math.isnan(force[2]) | math.isnan(force[3])
            for wheel in range(4):
                clipped = case.pedal * min(max(force[wheel], -limits[wheel]), 0.0)
                within_demand = max(clipped, request[_DESIRED + wheel, lane])
                request[_DESIRED + wheel, lane] = math.nan if failed else within_demand
        if generator_size:
            load_generators(generators[IDLE])

    return CompiledController(entry, address_of(entry, _ADDRESSES, 0), generator_size, now_class is Measurement)


@contextmanager
def _bounds_checks_allowed() -> Iterator[None]:
    """NUMBA_BOUNDSCHECK=0 overrules `boundscheck=True`. Under Numba's compiler lock, no other code is affected."""
    config.reload_config()  # Or the compiler would, if the environment has changed.
    before = config.BOUNDSCHECK
    config.BOUNDSCHECK = before or None
    try:
        yield
    finally:
        config.BOUNDSCHECK = before


def _result_type(law: Any, *classes: Any) -> Any:
    now, case = (types.NamedUniTuple(types.float64, len(each._fields), each) for each in classes)
    return types.Dispatcher(law).get_call_type(law.typingctx, (now, case, types.float64[::1]), {}).return_type


def _compile(controller: UserController) -> CompiledController:
    taken = controller._frozen_code().snapshot
    check_python(controller.name, taken)
    own = {each.name: each.default for each in controller.parameters}
    builtin = [f"vehicle_{name}" if name in own else name for name in PARAMETERS]
    case_class: Any = namedtuple("Case", [*builtin, *own])  # type: ignore[misc]
    try:
        law = for_numba(taken)  # Helpers with a signature are compiled here.
        try:
            now_class: Any = _ShortMeasurement
            result = _result_type(law, now_class, case_class)
        except TypingError:
            now_class = Measurement
            result = _result_type(law, now_class, case_class)
    except (Exception, UnsupportedBytecodeError) as error:
        raise _refusal(controller.name, controller._place, error, case_class._fields) from None
    nominal = case_class(*(value.item() for value in complete({}).values()), *own.values())
    _check_shape(controller, law, result, now_class, nominal)
    # What is opaque may be called by its address, and then shows nothing of its code.
    used = draws.GENERATORS if taken.opaque else draws.generators_used(law)
    return _entry(law, now_class, case_class, controller.own_memory, used)


def compiled(controller: UserController) -> CompiledController:
    """Of a `frozen` controller. Raises InputError for one that cannot be used."""
    key = controller._frozen_code().key
    if key not in _compiled:
        with global_compiler_lock, _bounds_checks_allowed():
            if key not in _compiled:  # Another thread may have been first.
                _compiled[key] = _compile(controller)
    return _compiled[key]


def connect(controller: UserController, port: Port) -> tuple[Connection, tuple[Floats, Floats]]:
    """Also what the run in each slot of a pool carries from step to step: its memory and its generators.

    Where the controller fails, it leaves NaN as the desired forces.
    """
    _, address, generator_size, _ = compiled(controller)
    carried = np.zeros((MOST_SLOTS + 1, controller.own_memory)), np.zeros((MOST_SLOTS + 1, generator_size))
    arrays = port.case, port.request, *carried
    box = np.array([array.ctypes.data for array in arrays], np.uintp)
    return Connection((address, box.ctypes.data), (arrays, box)), carried
