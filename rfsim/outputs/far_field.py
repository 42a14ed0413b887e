"""A tuned far field as the files that other simulators take as a source."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from rfsim.analysis.pattern import Pattern
from rfsim.arrays import Floats, real_number, whole_number
from rfsim.errors import InputError, plural, warn
from rfsim.files.text import FilePath
from rfsim.patterns.sphere import Grid, unit_vectors
from rfsim.patterns.writer import write_fields

STEPS_DEG = (2.0, 1.0, 0.5, 0.25)
Outcome = TypeVar("Outcome")


def write_pattern(
    pattern: Pattern, path: FilePath, *, input: int | None = None, step_deg: float | None = None
) -> None:
    """Write what `pattern` gave as HFSS's .ffd or CST's .ffs, whichever the name of `path` ends in.

    input: which input's field to write, from 1, if there are several.
    step_deg: the step in θ and φ. The default is 2°, or finer for a large antenna.

    The file holds both polarisations on the whole sphere, or on the part that imported patterns cover. Its
    fields are peak volts for 1 W at the input, with e^(+jωt).

        rfsim.write_pattern(rfsim.pattern(antenna, result.settings), "tuned.ffs")
    """
    if not isinstance(pattern, Pattern):
        raise InputError(f"pattern must be what rfsim.pattern gives, not {type(pattern).__name__}")
    if input is None and pattern.inputs > 1:
        raise InputError(
            f"the pattern has {plural(pattern.inputs, 'input')}, and a file holds one: give input"
        )
    column = whole_number(1 if input is None else input, "input", 1, pattern.inputs) - 1
    if step_deg is None and (step_deg := fitting_step(pattern.size)) is None:
        warn(f"{Path(path).name}: steps of {STEPS_DEG[-1]}° are too coarse for so large an antenna")
        step_deg = STEPS_DEG[-1]
    steps = round(180 / real_number(step_deg, "step_deg", 0.05, 45))
    grid = Grid(np.linspace(0, 180, steps + 1), np.linspace(0, 360, 2 * steps + 1)[:-1])
    if not pattern.whole:
        covered = pattern.field.covers(unit_vectors(*grid.beside_poles)).reshape(grid.shape)
        rows = covered.any(axis=1)
        if not rows.any():
            raise InputError(f"the patterns cover no direction in steps of {180 / steps:g}°; give step_deg")
        grid = Grid(grid.theta_deg[rows], grid.phi_deg[covered[rows].all(axis=0)])
    one = replace(pattern, _field=pattern.field.mixed(np.eye(pattern.inputs)[:, [column]]))
    write_fields(path, grid, {pattern.frequency: one.spherical_fields(*grid.beside_poles)[0].T})


def fitting_step(size: Floats) -> float | None:
    """The step in which the field of an antenna's corner turns by about a radian; None if that is too fine.

    `size` is the antenna's width and height in wavelengths.
    """
    return next((step for step in STEPS_DEG if np.pi * np.hypot(*size) * np.radians(step) <= 1.2), None)


def far_field_files(
    inputs: int, pattern_of: Callable[[Outcome], Pattern]
) -> dict[str, Callable[[Outcome, Path], object]]:
    """The writers of both formats for each input, by the names of their files."""

    def write(input: int, outcome: Outcome, path: Path) -> None:
        write_pattern(pattern_of(outcome), path, input=input)

    return {
        f"far_field{f'_{number}' if inputs > 1 else ''}{suffix}": partial(write, number)
        for number in range(1, inputs + 1)
        for suffix in (".ffd", ".ffs")
    }
