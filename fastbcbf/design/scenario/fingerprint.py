"""The digests by which a stored study recognises its scenario.

Stored studies verify only while the hashed text stays the same to the letter. It is therefore written out here, and
its words do not follow the names in the code.
"""

import hashlib
from collections.abc import Iterable, Mapping

from fastbcbf.design.filters.compiled.filter_code import FilterCode
from fastbcbf.design.filters.compiled.routine import Routine
from fastbcbf.design.scenario.batch import PlantCode
from fastbcbf.model.parameters import Parameter


def scenario_fingerprint(
    plant: PlantCode,
    filters: Iterable[tuple[str, FilterCode, tuple[str | float, ...]]],
    parameters: Mapping[str, Parameter],
    constraint_names: tuple[str, ...],
    more: str,
) -> str:
    """Each of the `filters` is a name, the code, and the sources of its parameters.

    `more` stands for the sensors, the delay and a policy, and is empty without them.
    """
    listed = ", ".join(f"({name!r}, {_filter(code)}, {sources!r})" for name, code, sources in filters)
    defaults = [(each.name, each.default) for each in parameters.values()]
    return _digest(f"({_plant(plant)}, [{listed}], {defaults!r}, {constraint_names!r}){more}")


def plant_fingerprint(plant: PlantCode, mismatch: str) -> str:
    """Of all but the filters and the desired input."""
    return _digest(f"({_routine(plant.advance)}, {_routine(plant.h)}, {plant.bounds!r}){mismatch}")


def mismatch_text(sensors: Routine | None, delay: int) -> str:
    """Empty for an ideal loop."""
    parts = [_routine(sensors)] if sensors else []
    if delay:
        parts.append(f"delay={delay}")
    return " ".join(parts)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _routine(routine: Routine) -> str:
    return (
        f"Routine(form={routine.form!r}, sizes={routine.sizes!r}, listing={routine.function!r}, "
        f"constants={routine.constants!r})"
    )


def _plant(plant: PlantCode) -> str:
    return (
        f"PlantCode(advance={_routine(plant.advance)}, h={_routine(plant.h)}, desired={_routine(plant.u_des)}, "
        f"bounds={plant.bounds!r})"
    )


def _filter(code: FilterCode) -> str:
    settings = code.settings
    routines = ", ".join(f"{name!r}: {_routine(routine)}" for name, routine in code.routines.items())
    return (
        f"FilterCode(timing=Timing(kind={settings.kind!r}, members={settings.constraints!r}, "
        f"flow_steps={settings.flow_steps!r}, substeps={settings.substeps!r}, flow_dt={settings.flow_dt!r}, "
        f"guard_steps={settings.guard_steps!r}, guard_dt={settings.guard_dt!r}), states={code.states!r}, "
        f"parameters={code.parameters!r}, rows={code.rows!r}, bounds={code.bounds!r}, weights={code.weights!r}, "
        f"routines={{{routines}}})"
    )
