"""An exported brake controller's FMU, called as `Brakes` is."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import fmpy
import numpy as np

from fastbcbf.splitmu.parameters import WHEELS


class Instance:
    def __init__(self, folder: str, **options: Any) -> None:
        description = fmpy.read_model_description(folder)
        self.variables = {each.name: each for each in description.modelVariables}
        self.fmu = fmpy.instantiate_fmu(folder, description, **options)
        self.start()

    def start(self, time: float = 0.0) -> None:
        self.time = time
        self.fmu.setupExperiment(startTime=time)
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()

    def set(self, values: dict[str, Any]) -> None:
        for name, value in values.items():
            variable = self.variables[name]
            (self.fmu.setReal if variable.type == "Real" else self.fmu.setBoolean)([variable.valueReference], [value])

    def get(self, name: str) -> float:
        variable = self.variables[name]
        return (self.fmu.getReal if variable.type == "Real" else self.fmu.getBoolean)([variable.valueReference])[0]

    def step(self, length: float) -> None:
        self.fmu.doStep(self.time, length)
        self.time += length

    def as_brakes(self, dt: float, **given: Any) -> list[float]:
        for name, value in given.items():
            names = [f"{name}_{wheel}" for wheel in WHEELS] if np.ndim(value) else [name]
            self.set(dict(zip(names, np.ravel(value).tolist(), strict=True)))
            if f"has_{name}" in self.variables:
                self.set({f"has_{name}": True})
        self.step(dt)
        return [self.get(f"f_{wheel}") for wheel in WHEELS]


@contextmanager
def instances(path: Path, count: int = 1, **options: Any) -> Iterator[list[Instance]]:
    """They share one copy of the binary."""
    with TemporaryDirectory() as folder:
        fmpy.extract(path, folder)
        running = [Instance(folder, **options) for _ in range(count)]
        try:
            yield running
        finally:
            for each in running:
                each.fmu.terminate()
                each.fmu.freeInstance()
