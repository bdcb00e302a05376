"""Why a backup pair is invalid, in words: which condition fails, where, and which parameter moves it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fastbcbf.model.parameters import Columns
from fastbcbf.splitmu.parameters import SIDES
from fastbcbf.splitmu.reference import model
from fastbcbf.splitmu.sets.c_range import c_range
from fastbcbf.splitmu.sets.slices import INPUTS, Slices
from fastbcbf.splitmu.sets.validity import CONDITIONS, pair_margins
from fastbcbf.text import counted, listed, quantity

_CLAIMS = {
    "safe": "the backup set lies in the safe set",
    "saturation": "the backup controller does not saturate in the backup set",
    "invariance": "the backup controller keeps the backup set invariant",
}
_LEVERS = ("c", "beta_d", "p_beta", "k_omega", "alpha_b", "beta_cr", "omega_cr", "mu_left", "mu_right", "vx", "delta")
# Small changes come first.
_FACTORS = np.array([factor**sign for factor in (1.1, 1.25, 1.5, 2, 3, 5, 10) for sign in (-1, 1)])


def _named(name: str, value: float) -> str:
    return f"{name} = {quantity(value, INPUTS[name].unit, 3)}"


def _scaled(slices: Slices, row: int, lever: str, condition: str) -> tuple[np.ndarray, np.ndarray]:
    """The values of a lever under each of `_FACTORS`, and the margin of a condition at each."""
    inputs: Columns = slices.case(row) | {"vx": slices.vx[row : row + 1], "delta": slices.delta[row : row + 1]}
    moved = (lever, *SIDES.get(lever, ()))
    tried = {name: value * _FACTORS ** (name in moved) for name, value in inputs.items()}
    return tried[lever], pair_margins(tried, tried["vx"], tried["delta"], 1)[f"{condition}_margin"]


def _remedies(slices: Slices, row: int, condition: str, margin: float) -> str:
    """Found by trial: each lever alone, scaled by up to ten times either way."""
    mending, helping = [], []
    for lever in _LEVERS:
        values, margins = _scaled(slices, row, lever, condition)
        if (margins >= 0).any():
            least = int(np.argmax(margins >= 0))
            mending.append((least // 2, _named(lever, values[least])))
        elif margins.max() > 0.9 * margin:
            best = int(margins.argmax())
            helping.append((-margins[best], f"{'raising' if _FACTORS[best] > 1 else 'lowering'} {lever}"))
    if mending:
        return f"Each of these alone mends this condition: {'; '.join(text for _, text in sorted(mending))}."
    if helping:
        return f"No one parameter mends it, but it gains from {listed([text for _, text in sorted(helping)[:3]])}."
    return "No one parameter of the design, the grip or the slice moves it much."


def _saturating_wheel(slices: Slices, row: int, beta: float, omega: float) -> str:
    p = model.parameters(**{name: values.item() for name, values in slices.case(row).items()})
    x, delta = np.array([slices.vx[row], beta, omega]), slices.delta[row]
    with np.errstate(all="ignore"):
        forces = model.k_fl(p, x, delta, model.f(p, x, delta), model.g(p, x, delta))
    limits = model.believed_limits(p)[:2]
    side = int(np.argmax(np.maximum(forces / limits, -forces / limits - 1)))
    wheel = f"The front {('left', 'right')[side]} wheel would have to"
    if forces[side] > 0:
        return f"{wheel} drive with {forces[side]:,.0f} N, but it can only brake."
    return f"{wheel} brake with {-forces[side]:,.0f} N, but its limit is {limits[side]:,.0f} N."


def _failure(slices: Slices, checks: pd.DataFrame, condition: str, swept: list[str]) -> Iterator[str]:
    margins = checks[f"{condition}_margin"].to_numpy()
    row, failing = int(margins.argmin()), checks[~(margins >= 0)]
    worst = checks.iloc[row]
    if swept:
        spans = [f"{name} {failing[name].min():.3g} to {failing[name].max():.3g}" for name in swept]
        yield f"It fails in {counted(len(failing), 'slice')}, which lie within {listed(spans)}."
        yield f"The worst is {', '.join(_named(name, worst[name]) for name in swept)}."
    beta, omega = worst[f"{condition}_beta"], worst[f"{condition}_omega"]
    yield f"Its worst point is beta = {beta:.4f} rad, omega = {omega:.4f} rad/s."
    if condition == "saturation":
        yield _saturating_wheel(slices, row, beta, omega)
    yield _remedies(slices, row, condition, margins[row])


def _understeer(slices: Slices, checks: pd.DataFrame) -> Iterator[str]:
    for row in np.flatnonzero(~checks["understeering"] & ~checks["valid"])[:1]:
        rear, front = (slices.cases[f"c_{axle}"][row] * slices.cases[f"a_{axle}"][row] for axle in ("rear", "front"))
        yield (
            f"The vehicle is not understeering: c_rear * a_rear = {rear:,.0f} is not above c_front * a_front = "
            f"{front:,.0f} N m/rad. So the paper's deceleration a_x* is not positive when driving straight, and no "
            "design avoids saturation. Raise c_rear or a_rear, or lower c_front or a_front."
        )


def _valid_c(slices: Slices) -> str:
    c_min, c_max = (ends.item() for ends in c_range(slices.cases, slices.vx, slices.delta, 1))
    if np.isnan(c_max):
        return "No value of c makes the pair valid here."
    return f"The pair is valid here for c from {c_min:.3g} to {c_max:.3g}; c is {slices.cases['c'][0]:.3g}."


def diagnose(slices: Slices, checks: pd.DataFrame) -> Iterator[str]:
    """Lines of text about slices and their checks."""
    swept, invalid = slices.swept, int((~checks["valid"]).sum())
    if swept:
        verdict = f"NOT valid in {invalid:,} of" if invalid else "valid in all"
        yield f"The backup pair is {verdict} {len(checks):,} slices. Values between them were not checked."
    else:
        where = f"{_named('vx', slices.vx[0])}, {_named('delta', slices.delta[0])}"
        yield f"The backup pair is {'NOT valid' if invalid else 'valid'} at {where}."
    yield from _understeer(slices, checks)
    for condition in CONDITIONS:
        least = checks[f"{condition}_margin"].min(skipna=False)
        yield f"  {condition} {'holds' if least >= 0 else 'FAILS'}, margin {least:.3g} ({_CLAIMS[condition]})"
        if not least >= 0:
            yield from (f"    {line}" for line in _failure(slices, checks, condition, swept))
    if len(checks) == 1:
        yield _valid_c(slices)
