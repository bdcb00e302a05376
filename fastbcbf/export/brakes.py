"""A `Brakes` as something to export."""

import copy
import math
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from fastbcbf.errors import InputError
from fastbcbf.export import brake_step, folder
from fastbcbf.export.interface import Episode, Exportable, Field, Member, Sample, flag, optional
from fastbcbf.export.solver import solver_loop_bounds
from fastbcbf.export.translation.control import map_leaves
from fastbcbf.export.translation.interpreter import call, with_globals
from fastbcbf.export.translation.memory import Array, Layout, array_at
from fastbcbf.kernels.records import leaf_count
from fastbcbf.splitmu.brakes import Brakes
from fastbcbf.splitmu.controllers.backup import prediction, program
from fastbcbf.splitmu.controllers.connect import law_of
from fastbcbf.splitmu.controllers.law import Port, Request
from fastbcbf.splitmu.controllers.user.declaration import UserController
from fastbcbf.splitmu.parameters import GRAVITY, PARAMETERS, SIDE_SLIP, SIDES, WHEELS
from fastbcbf.splitmu.sensors.estimator import Estimate
from fastbcbf.study.files import PathLike

_EPISODES = 80
_EPISODE_STEPS = 12
_SOLVER_TRIALS = 4000
_SOLVER_EPISODES = 12
_EXACT_IN_SINGLE = 2**24


def _by_wheel(name: str, meaning: str, unit: str = "N", fmu_stem: str = "") -> Field:
    members = tuple(Member(words, f"{fmu_stem or name}_{wheel}") for wheel, words in WHEELS.items())
    return Field(name, meaning, unit, members, is_flag=not unit)


_INPUTS = (
    Field("vx", "Forward speed, above 0.", "m/s"),
    Field("beta", f"Side slip angle, below {SIDE_SLIP.high} in size.", "rad"),
    Field("omega", "Yaw rate.", "rad/s"),
    Field("delta", f"Steering angle of the front wheels, below {SIDE_SLIP.high} in size.", "rad"),
    *optional(
        _by_wheel("desired", "The force that is asked for, negative for braking. It is clipped to the limit."),
        "the design's pedal and demand ask for the forces",
    ),
    *optional(
        _by_wheel("limits", "The largest braking force, above 0. Not allowed where the friction is estimated."),
        "they are the design's, or the estimator's",
    ),
    *optional(Field("y", "Offset from the lane's centre.", "m"), "there is no lane"),
    *optional(Field("psi", "Heading in the lane.", "rad"), "there is no lane"),
    *optional(Field("ay", "Lateral acceleration.", "m/s^2"), "it is taken from the yaw rate"),
    *optional(Field("curvature", "Curvature of the lane.", "1/m"), "it is the design's"),
    *optional(
        _by_wheel("applied", "The force as the brake's pressure shows it, of either sign."),
        "the friction cannot be estimated",
    ),
    *optional(_by_wheel("abs_active", "Whether the wheel's ABS acts.", ""), "the friction cannot be estimated"),
)
_OUTPUTS = (
    _by_wheel("force", "The force to hold until the next step, negative for braking. Always finite.", fmu_stem="f"),
    flag("feasible", "Whether the input was valid and finite, and the controller's QP, if it has one, had a solution."),
    flag("valid", "Whether the controller ran. If not, the input was refused."),
    flag("has_lane", "Whether the controller keeps a lane, and had y and psi for it."),
)
_NOTES = (
    "Lateral quantities and angles are positive to the left. Call init at the start of each stop.",
    "A step is refused where Python would raise: for vx, beta, omega, delta or limits outside their ranges, NaN in "
    "desired, and signals that the controller reads and that are infinite or, for the wheels, NaN. So is a step whose "
    "result would not be finite. valid and feasible are then 0, and the time and the memory stay as they were. Both "
    "wheels of an axle get the weaker of their desired forces, within the last limits. An estimator's limits are zero "
    "until its first valid step.",
    "NaN in y, psi, ay or curvature counts as a lost signal, and an infinite desired force is clipped, as in Python. "
    "But no step is feasible whose given input is not finite. So clear a signal's flag while it is lost.",
)


class _RecordedCase:
    """A `Case` that notes which of its parameters are read."""

    def __init__(self, case: SimpleNamespace) -> None:
        self._case = case
        self.read: dict[str, float] = {}

    def __getattr__(self, name: str) -> float:
        return self.read.setdefault(name, np.float64(getattr(self._case, name)))


class ExportedBrakes(Exportable):
    def __init__(self, brakes: Brakes, precision: str) -> None:
        _check_exportable(brakes, precision)
        self._brakes = copy.copy(brakes)
        self._declared = brakes._declared
        self._settings = settings = brakes._settings
        self._case = _RecordedCase(brakes._case)
        self.title = f"The brake controller {self._declared.name}. {self._declared.meaning}."
        self.period = settings.dt
        self.inputs = _INPUTS
        self.outputs = _OUTPUTS
        read = [*(["y", "psi", "ay", "curvature"] if self._declared.senses else []), "applied", "abs_active"]
        use = f"Of the signals from y on, this controller reads {', '.join(read) if brakes._senses else 'none'}."
        if settings.estimates:
            use += " It estimates the friction, so it refuses a step without has_applied and has_abs_active."
        self.notes = (use, *_NOTES)
        self.fmu_starts = {"has_applied": settings.estimates, "has_abs_active": settings.estimates}
        self.fmu_notices = {"valid": "The input was refused, so both sides brake alike. Is vx above 0?"}
        self.example = {"vx": 25, "omega": 0.01} | self.fmu_starts
        if brakes._keeps_lane:
            self.fmu_notices["has_lane"] = "There is no lane, so the vehicle can drift. Are has_y and has_psi true?"
            self.example |= {"has_y": True, "y": 0.1, "has_psi": True, "has_ay": True}
        self.loop_bounds = {}
        if _predicts_on_a_grid(brakes):
            nodes = int(settings.flow_steps) + 1
            self.loop_bounds = solver_loop_bounds(len(WHEELS)) | {
                prediction.predict: {"while": nodes},
                program._meets_all_rows: {"for": nodes},
                program._interpolate: {"for": max(nodes, settings.n_constraints + 1)},
                program.solve_backup_qp: {"for": nodes},
            }

    def step(self, layout: Layout, given: Any) -> Any:
        settings = self._settings
        law = law_of(self._declared)

        def kept(name: str, size: int, meaning: str) -> Array:
            return array_at(layout.keep(name, size, meaning), size)

        def placed(name: str, leaf: Any) -> Any:
            is_array = isinstance(leaf, np.ndarray)
            return array_at(layout.work_space(name.strip("_"), leaf.size), *leaf.shape) if is_array else leaf

        steps = kept("steps", 1, "The number of valid steps since init.")
        memory = kept("law", law.memory_size, "What the controller has learned.")
        estimate = kept("estimate", leaf_count(Estimate) if settings.estimates else 0, "The friction estimate.")
        port = Port(self._case, placed("request", np.empty(leaf_count(Request))), None, memory, estimate)  # type: ignore[arg-type]
        work = with_globals(law.workspace, lane_buffer=lambda *shape: np.empty((*shape, 1)))(settings)
        setup = brake_step.Setup(
            self._case,
            law,
            map_leaves(placed, "", work),
            port,
            steps,  # type: ignore[arg-type]
            settings.dt,
            settings.estimates,
            self._brakes._senses,
            self._brakes._keeps_lane,
        )
        return call(brake_step.step, setup, given)

    @property
    def parameters_read(self) -> set[str]:
        """After `step`. A side's friction counts if its forces do."""
        read = self._case.read.keys()
        return {*read, *(mu for mu, forces in SIDES.items() if not read.isdisjoint(forces))}

    def design(self) -> list[str]:
        names = ["dt", "friction", *(["n_constraints", "flow_steps"] if _predicts_on_a_grid(self._brakes) else [])]
        lines = [f"{name} = {getattr(self._settings, name)}{' s' if name == 'dt' else ''}" for name in names]
        for name, parameter in PARAMETERS.items():
            if name in self._case.read:
                unit = "" if parameter.unit == "1" else parameter.unit
                lines.append(f"{name} = {float(self._case.read[name])!r} {unit}")
        return lines

    def episodes(self, generator: np.random.Generator) -> list[Episode]:
        episodes = [self._episode(generator) for _ in range(_EPISODES)]
        return [*self._solver_episodes(generator), *episodes] if _predicts_on_a_grid(self._brakes) else episodes

    def _solver_episodes(self, generator: np.random.Generator) -> list[Episode]:
        """Few states need the active-set solver, most of them slow and hard steered. Its work space shows which."""
        case = self._brakes._case
        solution = self._brakes._wiring.law.keeps[0][-1].problem.u
        sizes = 1.1 * np.minimum([case.beta_cr, case.omega_cr, 3 * case.beta_cr], 1)
        found = []
        for _ in range(_SOLVER_TRIALS):
            state = dict(zip(("beta", "omega", "delta"), generator.uniform(-sizes, sizes), strict=True))
            episode = [state | {"vx": 30 ** (generator.random() ** 2)} | self.fmu_starts]
            if self._settings.estimates:
                episode = [episode[0] | {"applied": np.zeros(4), "abs_active": np.zeros(4)}] * 4
            solution[:] = math.nan
            self.answers(episode)
            if not math.isnan(solution[0]):
                found.append(episode)
        return found[:_SOLVER_EPISODES]

    def _episode(self, generator: np.random.Generator) -> Episode:
        """Signals that wander, at a random share of the safe set's size."""
        case = self._brakes._case
        estimates = self._settings.estimates
        size = 10 ** generator.uniform(-1.5, 0.2)
        sizes = {"beta": min(case.beta_cr, 0.2), "omega": case.omega_cr, "delta": 0.02, "y": min(case.lane_margin, 2)}
        sizes |= {"psi": 0.02, "ay": 1, "curvature": 0.001}
        start = generator.uniform(-1, 1, len(sizes))
        walk = start + np.cumsum(generator.normal(0, 0.05, (_EPISODE_STEPS, len(sizes))), axis=0)
        grip = case.mass * GRAVITY / 4 * generator.uniform(0.1, 0.8, 4)
        fixed = {f"has_{name}": generator.random() < 0.8 for name in ("y", "psi", "ay", "curvature")}
        fixed |= {"has_desired": generator.random() < 0.3, "has_limits": generator.random() < 0.3 and not estimates}
        fixed |= dict.fromkeys(("has_applied", "has_abs_active"), estimates or generator.random() < 0.5)
        speed = generator.uniform(2, 35)
        episode = [
            fixed
            | dict(zip(sizes, size * row * list(sizes.values()), strict=True))
            | {"vx": speed * (1 - 0.002 * step), "limits": grip, "desired": -grip * generator.uniform(0.3, 1.2, 4)}
            | {"applied": grip * generator.uniform(0.8, 1, 4), "abs_active": generator.random(4) < 0.15}
            for step, row in enumerate(walk)
        ]
        if generator.random() < 0.2:
            episode[_EPISODE_STEPS // 2]["omega"] = math.nan
        return episode

    def answers(self, episode: Episode) -> list[Sample]:
        brakes = self._brakes
        brakes.reset()
        answers: list[Sample] = []
        for sample in episode:
            given = {name: value for name, value in sample.items() if sample.get(f"has_{name}", "has_" not in name)}
            try:
                force = brakes(**given)
                answers.append({"force": force, "feasible": brakes.feasible, "valid": 1, "has_lane": brakes.has_lane})
            except InputError:
                answers.append({"force": math.nan})
        return answers


def _predicts_on_a_grid(brakes: Brakes) -> bool:
    return law_of(brakes._declared).workspace is program.filter_work


def _check_exportable(brakes: Brakes, precision: str) -> None:
    declared = brakes._declared
    settings = brakes._settings
    if isinstance(declared, UserController):
        raise InputError(
            f"{declared.name} is your own Python controller, and only the built-in ones can be exported. Write yours "
            "in C. To filter its forces, export a filter such as lane_cbf, and pass them to it as `desired`."
        )
    if _predicts_on_a_grid(brakes):
        gaps = settings.n_constraints - 1
        if settings.flow_steps == "auto":
            raise InputError(
                f'flow_steps is "auto", but on a target {declared.name} needs a fixed number of RK4 steps. Study and '
                f"export it with one, such as flow_steps={gaps} (the paper's way), or fewer for a faster step."
            )
        if precision == "single" and settings.flow_steps * gaps > _EXACT_IN_SINGLE:
            raise InputError(
                f"flow_steps times n_constraints is above {_EXACT_IN_SINGLE:,}, which single precision cannot count. "
                "Lower one of the two."
            )


def export(brakes: Brakes, out: PathLike, name: str, precision: str, fmu: bool) -> Path:
    target = folder.checked_target(out, name, precision, fmu)
    return folder.write(ExportedBrakes(brakes, precision), target)
