"""The plants, each declared once. Nothing else tests a plant's name. `lazy.resolve` finds the code."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Plant:
    name: str
    kernel: str  # A `closed_loop.ClosedLoop`.
    road_kernel: str | None = None  # The slower one for cases with `ROAD_PARAMETERS`, if it models those.
    chassis_kernel: str | None = None  # The slowest, for cases with `CHASSIS_PARAMETERS`. It has the road too.
    reference: str  # The same in NumPy: a `reference.plants.ReferencePlant`.
    saturates: bool  # Its tyres have a limit, whatever the parameters.
    ignores: dict[str, str]  # The parameters that have no effect on it, each with the end of that sentence.
    expects: dict[str, str]  # Those whose default is seldom meant, each with what follows from it.


PLANTS = {
    plant.name: plant
    for plant in (
        Plant(
            name="paper",
            kernel="plants.paper:PAPER",
            reference="reference.plants:PAPER",
            saturates=False,
            ignores={"cg_height": 'the paper\'s plant, which transfers no load. Set plant = "brush" to use it.'},
            expects={},
        ),
        Plant(
            name="brush",
            kernel="plants.brush:BRUSH",
            road_kernel="plants.brush_on_road:BRUSH_ON_ROAD",
            chassis_kernel="plants.brush_chassis:BRUSH_CHASSIS",
            reference="reference.plants:BRUSH",
            saturates=True,
            ignores={"grip_ratio": "the brush plant, where a wheel's grip is its side's mu times its load."},
            expects={"cg_height": "the brush plant transfers no load. Give the height, or 0 if that is meant."},
        ),
    )
}
