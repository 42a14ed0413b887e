"""Each state's control value: from the user, the files' names, or the parameters that the files record."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rfsim.cells.states.control_lines import are_lines, line_states
from rfsim.cells.states.file_names import agree, controls_in, strangers
from rfsim.errors import InputError, warn
from rfsim.files.quantities import hexadecimal_values
from rfsim.networks.formats.runs import Run
from rfsim.networks.formats.variables import (
    as_numbers,
    columns,
    described,
    find_variable,
    is_control,
    is_label,
    listed,
    swept,
    where_example,
)


def file_controls(
    runs: Sequence[Run], paths: Sequence[Path], given: ArrayLike | str | None, needed: bool, globbed: bool
) -> ArrayLike | None:
    """The controls of states that have a file each. Names that give numbers come before the headers."""
    if isinstance(given, str):
        return _values(runs, find_variable(runs, given, "controls"))
    if line_names(given):
        raise InputError(
            "controls: control lines need one file that holds every state; list these files in order"
        )
    if given is not None:
        if globbed:
            pairs = (
                f"{path.name} = {value}" for path, value in zip(paths[:4], np.ravel(given), strict=False)
            )
            warn(
                f"controls are matched to the glob's order, {', '.join(pairs)}, ...; list the files to set it"
            )
        return given
    first, differing = paths[0].name, swept(runs)
    advice = f"the headers give {described(differing)}. To use those, write " + " or ".join(
        f'controls = "{name}"' for name in list(differing)[:3]
    )
    reading = controls_in([path.stem for path in paths])
    if reading is not None and (needed or not reading.doubtful_mark):
        if reading.doubtful_mark:
            warn(
                f"{first}, ...: {reading.doubtful_mark!r} was not read as a minus sign; "
                "if it is one, give controls"
            )
        if differing and not any(agree(reading.values, values) for values in differing.values()):
            warn(
                f"{first}, ...: the numbers in the names are taken as controls, but look like run "
                f"numbers: {advice}"
            )
        return reading.values
    if len(differing) == 1:
        values = as_numbers(*differing.values())
        if values is not None and len(set(values)) == len(runs):
            return values
    if needed:
        raise InputError(
            f"cannot read one distinct control value from each name ({first}, ...); "
            + (advice if differing else "give controls")
        )
    return None


def sweep_states(runs: list[Run], given: ArrayLike | str | None) -> tuple[list[Run], ArrayLike | None]:
    """The runs of one file, named and ordered as states, and their controls.

    A state is named "Vb=2.5", or by its label. States rise by their number, or else by their control.
    With controls in a list, or with labels alone, they keep the file's order.
    """
    differing = swept(runs)
    apart = [name for name, own in differing.items() if len(set(as_numbers(own) or own)) == len(runs)]
    if lines := line_names(given):
        return line_states(runs, lines), None
    if given is None and not apart and are_lines(differing):
        warn(
            f"{runs[0].network.name}: {', '.join(differing)} are taken as control lines, the first as the "
            f"highest bit of a state's code. Write {_lines_key(differing)} to confirm or change that order"
        )
        return line_states(runs, list(differing)), None
    labels = [name for name in apart if is_label(name) or as_numbers(differing[name]) is None]
    numeric = [name for name in apart if as_numbers(differing[name])]
    control = find_variable(runs, given, "controls") if isinstance(given, str) else None
    if not apart or (control is not None and control not in apart):
        raise InputError(_not_apart(differing, control, len(runs)))
    if control is None:
        choice = [name for name in numeric if is_control(name)] or [
            name for name in numeric if name not in labels
        ]
        if len(choice) > 1 and given is None:
            raise InputError(
                f'{", ".join(choice[:6])} change together; name one, as in controls = "{choice[0]}"'
            )
        control = next(iter(choice or numeric), None)
    naming = next(iter(labels), control or apart[0])
    numbers = as_numbers(differing[naming])
    for run, text in zip(runs, differing[naming], strict=True):
        run.network.name = f"{naming}={_tidied(text)}" if numbers else text
    if not numbers and (odd := strangers(differing[naming])):
        name = differing[naming][odd[0]]
        warn(
            f"{name} is taken as a state, though named unlike the others; "
            f'for a reference, write reference = "{name}"'
        )
    if given is not None and not isinstance(given, str):
        return runs, given
    if control is None:
        words = hexadecimal_values(differing[naming])
        return ([runs[k] for k in np.argsort(words)] if words else runs), None
    values = _values(runs, control)
    order = np.argsort(numbers or values)
    return [runs[k] for k in order], [values[k] for k in order]


def _tidied(text: str) -> str:
    """2.50 and 2.5e0 as 2.5, so that a name outlives the file's being saved again. 0011 is a code."""
    bare = text[-1].isdigit() and not text.isdigit() and (value := as_numbers([text]))
    return f"{value[0]:.12g}" if bare and value else text.replace(" ", "")


def _values(runs: Sequence[Run], name: str) -> list[float]:
    if (values := as_numbers(written := columns(runs)[name])) is None:
        raise InputError(f"controls: the values of {name} are not numbers of one unit: {listed(written)}")
    return values


def _not_apart(differing: dict[str, list[str]], control: str | None, count: int) -> str:
    if control is not None and control not in differing:
        return f"controls: {control} is the same in every state"
    if not differing:
        return f"no variable tells its {count} networks apart"
    control = control or next(iter(differing))
    if len(differing) == 1:
        twice = next((v for v in differing[control] if differing[control].count(v) > 1), "one value")
        return f"it holds more than one network for {control} = {twice}"
    rest = {name: own for name, own in differing.items() if name != control}
    return (
        f"it sweeps {described(differing)}. Fix all but one, as in {where_example(rest)}; "
        f"or, if each is a control line of the cell, write {_lines_key(differing)}"
    )


def _lines_key(differing: dict[str, list[str]]) -> str:
    return f"controls = {json.dumps(list(differing)[:12], ensure_ascii=False)}"


def line_names(controls: object) -> list[str]:
    """The names in `controls`, if it is a list of control lines."""
    if isinstance(controls, list | tuple) and all(isinstance(name, str) for name in controls):
        return [] if as_numbers(controls) else list(controls)
    return []
