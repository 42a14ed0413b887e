"""sweep.png and sweep.pdf: each result against the first swept key, with a curve for each value of the rest.

Points that differ only in a seed are drawn as their median, with a bar from the lower to the upper quartile.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rfsim.analysis.axes import LEAST, scaled
from rfsim.outputs.reports.plot_files import save
from rfsim.outputs.reports.sweep_labels import SweptKey, swept_key
from rfsim.studies.sweep import SweepPoint, is_seed, seed_groups

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Inches: the text width of a two-column journal page.
_WIDTH, _HEIGHT = 7.16, 2.9
_MOST_CURVES_NAMED = 24
_STYLE: dict[Any, Any] = {"font.size": 9}


class _Panel(NamedTuple):
    label: str
    values: list[float]
    """One for each point."""
    logarithmic: bool
    ceilings: list[float] | None = None


def sweep_figure(points: Sequence[SweepPoint], title: str) -> "Figure":
    import matplotlib

    with matplotlib.rc_context(_STYLE):
        figure = _figure(points)
        if title:
            figure.suptitle(title, color="firebrick")
    return figure


def save_figure(figure: "Figure", path: Path) -> None:
    import matplotlib

    with matplotlib.rc_context(_STYLE):
        save(figure, path)


def _figure(points: Sequence[SweepPoint]) -> "Figure":
    from matplotlib.figure import Figure
    from matplotlib.transforms import offset_copy

    seeds_only = all(map(is_seed, points[0].values))
    across, *others = _keys(points, [key for key in points[0].values if seeds_only or not is_seed(key)])
    curves: dict[str, list[list[int]]] = {}
    for group in [[index] for index in range(len(points))] if seeds_only else seed_groups(points):
        curves.setdefault(", ".join(key.labels[group[0]] for key in others), []).append(group)
    names = list(dict.fromkeys(across.labels))
    places = across.numbers or [names.index(label) for label in across.labels]

    # Bars at one place would hide each other, so the curves stand a few typographic points apart.
    has_bars = any(len(group) > 1 for groups in curves.values() for group in groups)
    shifts = (np.arange(len(curves)) - (len(curves) - 1) / 2) * (min(3, 12 / len(curves)) if has_bars else 0)

    figure, panels = Figure(figsize=(_WIDTH, _HEIGHT), layout="constrained"), list(_panels(points))
    for ax, panel in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        values = np.maximum(panel.values, LEAST) if panel.logarithmic else np.array(panel.values)
        for (label, groups), marker, shift in zip(curves.items(), cycle("osD^vPX"), shifts):
            style = {"label": _literal(label), "marker": marker, "linestyle": "" if seeds_only else "-"}
            _curve(ax, sorted((places[group[0]], values[group].tolist()) for group in groups), style)
            for artist in ax.containers[-1].get_children():
                artist.set_transform(offset_copy(ax.transData, figure, shift, units="points"))
            if panel.ceilings is not None:
                tops = sorted((places[group[0]], np.max(np.take(panel.ceilings, group))) for group in groups)
                ax.plot(*np.transpose(tops), "_:", color=ax.containers[-1][0].get_color(), linewidth=0.9)
        if seeds_only:
            low, median, high = np.percentile(values, [25, 50, 75])
            ax.axhspan(low, high, color="0.9", zorder=0)
            ax.axhline(median, color="k", linewidth=0.8)
        ax.set(ylabel=panel.label, xlabel=_literal(across.title))
        ax.grid(alpha=0.3)
        scaled(ax, "y", panel.logarithmic)
        _mark_x(ax, across)
    if others and len(curves) <= _MOST_CURVES_NAMED:
        title = _literal(",\n".join(key.title for key in others))
        handles = figure.axes[0].containers
        columns = -(-len(curves) // 12)
        figure.legend(handles=handles, loc="outside right center", title=title, frameon=False, ncols=columns)
    note = _spread_note(points, seeds_only)
    if panels[0].ceilings is not None:
        note += " Dotted: the ceiling, which no setting can pass."
    if len(curves) > _MOST_CURVES_NAMED:
        note += f" The {len(curves)} curves are too many for a legend; sweep.csv lists them."
    if note:
        figure.supxlabel(note.strip(), fontsize=8, color="0.3")
    return figure


def _keys(points: Sequence[SweepPoint], keys: list[str]) -> list[SweptKey]:
    layers = [len(point.design.model.banks) for point in points]
    found = [swept_key(key, [point.values[key] for point in points], layers) for key in keys]
    names = [swept.name for swept in found]
    # Two keys of one plain name are told apart by the keys themselves.
    return [
        replace(swept, name=key) if names.count(swept.name) > 1 else swept
        for key, swept in zip(keys, found, strict=True)
    ]


def _panels(points: Sequence[SweepPoint]) -> Iterator[_Panel]:
    metrics = list(dict.fromkeys(point.result.reading for point in points))
    label = ", ".join(metric.label for metric in metrics)
    logarithmic = all(metric.logarithmic for metric in metrics)
    ceilings = [point.result.ceiling.score if point.result.ceiling else np.nan for point in points]
    shown = None if np.isnan(ceilings).all() else ceilings
    yield _Panel(label, [point.result.score for point in points], logarithmic, shown)
    medians = [point.builds.score(50) for point in points if point.builds is not None]
    if len(medians) == len(points):
        yield _Panel(f"{label},\nMonte Carlo median", medians, logarithmic)
    if all(point.result.reading.is_gain for point in points):
        return
    relative = any(point.design.model.gain_is_relative for point in points)
    yield _Panel("Relative gain (dB)" if relative else "Gain (dB)", [p.result.gain_db for p in points], False)


def _curve(ax: "Axes", samples: list[tuple[float, list[float]]], style: dict[str, Any]) -> None:
    """Each sample is a place along x, with the result of every seed there."""
    low, median, high = np.array([np.percentile(values, [25, 50, 75]) for _, values in samples]).T
    bars = [median - low, high - median] if any(len(values) > 1 for _, values in samples) else None
    ax.errorbar([x for x, _ in samples], median, bars, capsize=2.5, markersize=4, linewidth=1.1, **style)


def _mark_x(ax: "Axes", across: SweptKey) -> None:
    if across.numbers is None:
        names = list(dict.fromkeys(across.labels))
        crowded = len(names) * max(map(len, names)) > 24
        slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        named = range(0, len(names), -(-len(names) // 12))
        ax.set_xticks(named, [_literal(names[place]) for place in named], **slant)
        ax.set_xlim(-0.3, len(names) - 0.7)
        return
    numbers = np.unique(across.numbers)
    if numbers[0] > 0 and numbers[-1] >= 100 * numbers[0]:
        scaled(ax, "x", True)
    elif len(numbers) == 1:
        ax.set_xticks(numbers)
    else:
        ax.locator_params(axis="x", nbins=6, integer=np.array_equal(numbers, numbers.round()))
        ax.ticklabel_format(axis="x", useOffset=False)


def _spread_note(points: Sequence[SweepPoint], seeds_only: bool) -> str:
    sizes = sorted({len(group) for group in seed_groups(points)})
    if sizes[-1] == 1:
        return ""
    count = sizes[0] if len(sizes) == 1 else f"{sizes[0]} to {sizes[-1]}"
    spread = "The band spans" if seeds_only else "Bars span"
    return f"Median of {count} seeds. {spread} the 25th to the 75th percentile."


def _literal(text: str) -> str:
    """Matplotlib reads text between dollar signs as a formula."""
    return text.replace("$", r"\$")
