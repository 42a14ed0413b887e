"""A codebook's report: its beams laid over each other, and the loss with scan angle."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rfsim.analysis import plots
from rfsim.analysis.axes import started
from rfsim.analysis.drawing import SCHEMATIC
from rfsim.analysis.pattern_plots import Cut, cut_axes
from rfsim.geometry.directions import Angles
from rfsim.networks.frequency import format_frequency
from rfsim.outputs.reports.page import Panel, banner, figure, page, table, warned
from rfsim.outputs.reports.sweep_table import ceiling_in_brief, loop_gain_in_brief
from rfsim.studies.beams import in_words
from rfsim.studies.codebook import Codebook, Entry

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_OVERLAYS = 6


def codebook_html(book: Codebook, warnings: Sequence[str]) -> str:
    entries, check = list(book.entries.values()), book.check
    design, gains = entries[0].point.design, [entry.point.result.score for entry in entries]
    short = [str(entry.number) for entry in entries if not entry.passed]
    verdict = f"The {len(entries)} beams have {min(gains):.1f} to {max(gains):.1f} dBi."
    if len(entries) == 1:
        verdict = f"The beam has {gains[0]:.1f} dBi."
    if book.oscillation:
        verdict = book.oscillation
    elif not check.passed:
        verdict = "The solvers disagree: do not use these numbers."
    elif short:
        verdict = f"Tuning fell short for beam {', beam '.join(short)}. {verdict}"
    if book.interruption:
        verdict = f"{book.interruption} This codebook is not whole; --resume finishes it. {verdict}"
    # The beams are drawn along the angle that has more values, in one row for each value of the other.
    symbols, values = (
        book.angles.symbols,
        [set(own) for own in zip(*(entry.aim for entry in entries), strict=True)],
    )
    which, rows = int(len(values[0]) < len(values[1])), dict[str, list[Entry]]()
    titles = book.angles.titles
    for entry in sorted(entries, key=lambda one: (one.aim[1 - which], one.aim[which])):
        rows.setdefault(f"{titles[1 - which]} {entry.aim[1 - which]:g}°", []).append(entry)
    overlays: list[Panel] = [(name, partial(_overlay, row, book.angles, which)) for name, row in rows.items()]
    flat = entries[0].beam.pattern.field.in_front
    drawing = partial(plots.stack, design.model, entries[0].point.result.settings, design.shapes)
    listed = [
        (
            *(e.number, *(f"{angle:g}" for angle in e.aim), f"{gain:.2f}"),
            *(ceiling_in_brief(e.point.result), in_words(e.beam.pattern.figures[0], book.angles)),
        )
        for e, gain in zip(entries, gains, strict=True)
    ]
    results, loops = [entry.point.result for entry in entries], ""
    if results[0].loop_gain is not None:
        loops = f" The largest loop gain, at the frequencies of the data, is {loop_gain_in_brief(results)}."
    first_input = " The patterns are those of the first input." if entries[0].beam.pattern.inputs > 1 else ""
    parts = [
        banner(" ".join([*design.cautions, verdict]), book.passed, bool(design.cautions)),
        warned(warnings),
        f"<h2>The beams</h2><p>Each cut passes through its beam's direction.{first_input}</p>",
        figure(overlays[:: -(-len(overlays) // MOST_OVERLAYS)], height=3.8, columns=1),
        "<h2>Loss with scan angle</h2><p>The gain of each beam in its own direction, against the best beam."
        + (" The dashed line is the cosine law of an ideal aperture.</p>" if flat else "</p>"),
        figure([("", partial(_scan_loss, rows, symbols[which], which, max(gains), flat))], columns=1),
        "<h2>The codebook</h2><p>The file codebook.csv gives the settings of each beam. No setting can pass "
        f"a ceiling. Where it is loose, even the best setting may lie well below it. "
        f"Where there is none, rfsim run says why.{loops}</p>",
        table(
            (
                "Beam",
                *(f"{title} (°)" for title in titles),
                "Realised gain (dBi)",
                "Ceiling",
                "Strongest lobe",
            ),
            listed,
        ),
        f"<h2>The first beam's settings</h2><p>Its cross-check {check}.</p>",
        figure([(SCHEMATIC, drawing)], height=3.3, columns=1),
    ]
    return page(f"{design.name}: a codebook at {format_frequency(entries[0].beam.pattern.frequency)}", parts)


def _overlay(row: Sequence[Entry], angles: Angles, which: int, *, ax: Axes) -> None:
    peak = max(entry.beam.pattern.figures[0].peak_gain_dbi for entry in row)
    cut = Cut.at(row[0].beam.pattern, angles.names[which], row[0].aim[1 - which])
    cut_axes(ax, cut, peak).set_ylim(peak - 30, peak + 3)
    for entry in row:
        (line,) = ax.plot(cut.running, cut.gain_dbi(entry.beam.pattern, 0), linewidth=1.0)
        if len(row) <= 25:
            top = (entry.aim[which] + 180) % 360 - 180, entry.point.result.score + 0.6
            ax.annotate(str(entry.number), top, ha="center", fontsize=8, color=line.get_color())


def _scan_loss(
    rows: dict[str, list[Entry]], symbol: str, which: int, best: float, flat: bool, *, ax: Axes
) -> None:
    """A `flat` antenna is a face that looks along +x."""
    started(ax, xlabel=f"The beam's {symbol} (°)", ylabel="Gain against the best beam (dB)")
    nearest = max(entry.beam.aims[0, 0] for row in rows.values() for entry in row)
    for name, row in rows.items():
        angles = [entry.aim[which] for entry in row]
        (line,) = ax.plot(angles, [entry.point.result.score - best for entry in row], "o-", label=name)
        if flat:
            cosines = np.array([entry.beam.aims[0, 0] for entry in row]) / nearest
            ax.plot(angles, 10 * np.log10(cosines), "--", color=line.get_color(), linewidth=0.8)
    if 1 < len(rows) <= 10:
        ax.legend(fontsize=8)
