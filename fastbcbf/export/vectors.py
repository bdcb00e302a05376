"""The self-test's vectors: inputs, with the answers that Python gave.

An episode is kept only if slightly different inputs give the same verdicts and nearly the same numbers. Otherwise a
target's rounding alone could fail it.
"""

from itertools import chain, zip_longest
from typing import Any, NamedTuple

import numpy as np

from fastbcbf.errors import InputError
from fastbcbf.export.interface import Episode, Exportable, as_row, variables_of
from fastbcbf.export.translation.precision import Precision
from fastbcbf.kernels.memory import Floats

_STEPS = 240
_DIGITS = 5
_TRIALS = 4
# By precision: the error that passes, and the relative change of the inputs under which it must stay ten times smaller.
_TOLERANCES = {"double": (1e-8, 1e-12), "single": (1e-3, 3e-6)}


class Vectors(NamedTuple):
    """An output passes within `tolerance * (scale + |expected|)`."""

    rows: list[list[float]]  # 1 at the start of an episode and else 0, the inputs, and the expected outputs.
    scales: list[float]
    tolerance: float


def _changed(controller: Exportable, episode: Episode, change: Any) -> Episode:
    flags = {field.name for field in controller.inputs if field.is_flag}
    return [
        {name: value if name in flags else change(np.asarray(value, float)) for name, value in sample.items()}
        for sample in episode
    ]


def record(controller: Exportable, precision: Precision) -> Vectors:
    generator = np.random.default_rng(0)
    tolerance, noise = _TOLERANCES[precision.name]
    is_flag = np.array([each.is_flag for each in variables_of(controller.outputs)])
    shortened = np.vectorize(lambda x: float(precision.dtype(f"{x:.{_DIGITS}g}")))

    def answers(episode: Episode) -> Floats:
        return np.array([as_row(controller.outputs, sample) for sample in controller.answers(episode)])

    def shaken(values: Floats) -> Floats:
        return values * (1 + noise * generator.choice([-1, 1], values.shape))

    episodes = [_changed(controller, each, shortened) for each in controller.episodes(generator)]
    expected = list(map(answers, episodes))
    scales = np.array([np.quantile([0, *abs(each[np.isfinite(each)])], 0.75) for each in np.vstack(expected).T])

    # Episodes with different verdicts take turns, so that the rare ones are there.
    by_verdicts: dict[bytes, list[int]] = {}
    for index, outputs in enumerate(expected):
        by_verdicts.setdefault(np.unique(outputs[:, is_flag], axis=0).tobytes(), []).append(index)
    rows: list[list[float]] = []
    for turn in chain.from_iterable(zip_longest(*by_verdicts.values())):
        if turn is None or len(rows) >= _STEPS or (abs(expected[turn]) > 1e30).any():
            continue
        outputs = expected[turn]
        allowed = np.where(is_flag, 0, 0.1 * tolerance * (scales + abs(outputs)))
        trials = (answers(_changed(controller, episodes[turn], shaken)) for _ in range(_TRIALS))
        if not any((abs(each - outputs) > allowed).any() for each in trials):
            for step, sample in enumerate(episodes[turn]):
                rows.append([float(step == 0), *as_row(controller.inputs, sample), *outputs[step]])
    if not rows:
        raise InputError(
            f"In {precision.name} precision, rounding alone changes this controller's answer at every state that was "
            "tried, so no self-test can be made. Scale its states, or shorten its horizon."
        )
    return Vectors(rows, scales.tolist(), tolerance)
