"""The closing table of a sweep. As in its figure, points that differ only in a seed are taken together."""

from collections.abc import Callable, Sequence

import numpy as np

from rfsim.constraints.loop_gain import may_oscillate
from rfsim.studies.sweep import SweepPoint, is_seed, seed_groups, shown
from rfsim.tuning.result import Result


def sweep_table(points: Sequence[SweepPoint]) -> tuple[list[list[str]], list[str]]:
    """The rows and the header."""
    groups = [[points[index] for index in group] for group in seed_groups(points)]
    seeds = len(groups) < len(points)
    keys = [key for key in points[0].values if not (seeds and is_seed(key))]
    header = [*keys, points[0].result.reading.name, "Gain (dB)", "Converged starts"]
    if seeds:
        header[len(keys)] += f": median of {len(groups[0])} seeds (quartiles)"
    if any(point.builds for point in points):
        header.append("Monte Carlo median")
    rows = [[*(_typed(group[0].values[key]) for key in keys), *_results(group)] for group in groups]
    if any(point.result.ceiling for point in points):
        for row, cell in zip((header, *rows), ("Ceiling", *map(_ceiling, groups)), strict=True):
            row.insert(len(keys) + 2, cell)
    if any(point.result.loop_gain is not None for point in points):
        header.append("Loop gain")
        for row, group in zip(rows, groups, strict=True):
            row.append(loop_gain_in_brief([point.result for point in group]))
    if all(point.result.reading.is_gain for point in points):
        # A beam's score is its gain already.
        for row in (header, *rows):
            del row[len(keys) + 1]
    return rows, header


def _typed(value: object) -> str:
    return "none" if value is None else shown(value)


def _results(group: list[SweepPoint]) -> list[str]:
    text, starts = group[0].result.reading.text, [start for point in group for start in point.result.starts]
    gain = f"{np.median([point.result.gain_db for point in group]):.2f}"
    cells = [
        _median([point.result.score for point in group], text),
        f"{gain} (relative)" if group[0].design.model.gain_is_relative else gain,
        f"{sum(start.settled for start in starts)} of {len(starts)}",
    ]
    if medians := [point.builds.score(50) for point in group if point.builds is not None]:
        cells.append(_median(medians, text))
    return cells


def ceiling_in_brief(result: Result) -> str:
    """A result's ceiling as a cell of a table."""
    if result.ceiling is None:
        return "none"
    if result.is_best_possible:
        return "the best possible"
    return f"{result.ceiling} (loose)" if result.ceiling.loose else str(result.ceiling)


def loop_gain_in_brief(results: Sequence[Result]) -> str:
    """The largest loop gain of some results as a cell of a table."""
    worst = max((result.loop_gain for result in results if result.loop_gain is not None), default=None)
    return "passive" if worst is None else f"{worst:.3f}{' MAY OSCILLATE' if may_oscillate(worst) else ''}"


def _ceiling(group: list[SweepPoint]) -> str:
    """A seed may draw the channels, so the highest ceiling stands for them all."""
    results = [point.result for point in group]
    if all(result.is_best_possible for result in results):
        return ceiling_in_brief(results[0])
    highest = max(results, key=lambda result: result.ceiling.score if result.ceiling else np.inf)
    return str(highest.ceiling) if highest.is_best_possible else ceiling_in_brief(highest)


def _median(values: list[float], text: Callable[[float], str]) -> str:
    low, median, high = map(text, np.percentile(values, [25, 50, 75]))
    return median if len(values) == 1 else f"{median} ({low.split()[0]} to {high})"
