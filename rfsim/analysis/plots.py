"""Plots of results. Each draws on `ax`, or on a new figure, and returns the axes.

    rfsim.plots.convergence(result).figure.savefig("convergence.png")

A phase has one colour in every plot. A score is drawn in its target's unit, so `received` has no effect.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from rfsim.analysis.axes import LEAST, image, over_ghz, phase_image, scaled, started
from rfsim.analysis.crosscheck import CrossCheck
from rfsim.analysis.drawing import stack
from rfsim.analysis.pattern_plots import pattern_cut, pattern_map
from rfsim.analysis.power import OPEN_SPACE, BudgetRow, probe_response
from rfsim.analysis.tolerance import MonteCarlo
from rfsim.arrays import Floats, finite_array
from rfsim.errors import InputError
from rfsim.geometry.face import Face
from rfsim.geometry.plane_wave import plane_wave
from rfsim.models.base import Model
from rfsim.tuning.evaluation import Evaluation
from rfsim.tuning.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "budget", "builds", "convergence", "crosscheck", "impedance", "matrix",
    "over_frequency", "pattern_cut", "pattern_map", "phase_map", "scan", "stack", "tradeoff",
]  # fmt: skip


def convergence(
    result: Result, *, tolerance: float | None = None, received: bool = False, ax: Axes | None = None
) -> Axes:
    """Draw the score at each iteration of every start in `result`, with any `tolerance` as a dashed line."""
    ax = started(ax, xlabel="Iteration", ylabel=result.reading.label)
    others = [start for start in result.starts if start.start != result.start][:100]
    for start in others:
        ax.plot(
            start.scores, color="0.7", linewidth=0.8, label="Other starts" if start is others[0] else None
        )
    ax.plot(result.scores, "o-", markevery=[-1], label="Best start")
    if tolerance:
        ax.axhline(tolerance, color="k", linestyle="--", linewidth=0.8, label="Tolerance")
    if result.ceiling is not None:
        ax.axhline(result.ceiling.score, color="k", linestyle=":", linewidth=0.9, label="Ceiling")
    scaled(ax, "y", result.reading.logarithmic)
    ax.locator_params(axis="x", nbins=6, integer=True)
    ax.legend()
    return ax


def matrix(
    values: ArrayLike,
    part: Literal["magnitude", "phase", "db"] = "magnitude",
    *,
    peak: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one `part` of the complex matrix `values`, with outputs down and inputs across.

    `peak` is the magnitude at the top of the colour bar, or for "db" the magnitude that counts as 0 dB.
    """
    entries, ax = _one_matrix(values), started(ax, grid=False, xlabel="Input", ylabel="Output")
    if part == "phase":
        # Phase means nothing where there is no signal.
        shown = np.where(abs(entries) > 1e-3 * abs(entries).max(), np.angle(entries, deg=True), np.nan)
        return phase_image(ax, shown)
    if part == "db":
        decibels = 20 * np.log10(np.maximum(abs(entries) / (peak or 1), LEAST))
        return image(ax, decibels, "Magnitude (dB)", vmin=decibels.max() - 40, vmax=decibels.max())
    return image(ax, abs(entries), "Magnitude", vmin=0, vmax=peak)


def phase_map(
    phases_deg: ArrayLike,
    shape: Sequence[int] | None = None,
    *,
    scale: bool = True,
    states_deg: ArrayLike | None = None,
    pitch_mm: Sequence[float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one layer's `phases_deg` on its face of `shape` (ny, nz), or else in rows of 16 or more.

    `scale` adds the colour bar. For discrete cells, give the phase of each state in `states_deg`, and the bar
    has one band for each. With the face's `pitch_mm` along y and z, the axes are in millimetres.
    """
    if isinstance(phases_deg, Result):
        raise InputError("phase_map draws one layer's phases in degrees; plots.stack draws a result")
    phases = np.ravel(phases_deg).astype(float)
    if shape is None:
        width, _ = map_shape(phases.size)
        rows = np.pad(phases, (0, -phases.size % width), constant_values=np.nan).reshape(-1, width)
        ax = started(ax, grid=False, xlabel=f"Settings in order, {width} to a row", ylabel="Row")
    else:
        rows = phases.reshape(shape[1], shape[0])
        ax = started(ax, grid=False, xlabel="Element along y", ylabel="Element along z")
    states = None if states_deg is None else np.ravel(states_deg).astype(float)
    phase_image(ax, rows, states=states, label="Phase (°)" if scale else "", upward=shape is not None)
    if shape is not None and pitch_mm is not None:
        from matplotlib.ticker import MaxNLocator

        for axis, name, count, pitch in zip((ax.xaxis, ax.yaxis), "yz", shape, pitch_mm, strict=True):
            marks = np.array(
                MaxNLocator(5, symmetric=True).tick_values(-count * pitch / 2, count * pitch / 2)
            )
            marks = marks[abs(marks) <= count * pitch / 2]
            axis.set_ticks(
                marks / pitch + (count + 1) / 2, [f"{mark + 0.0:g}".replace("-", "−") for mark in marks]
            )
            axis.set_label_text(f"{name} (mm)")
    return ax


def map_shape(settings: int) -> tuple[int, int]:
    """The columns and rows of the phase map of a layer whose shape is not known."""
    width = min(settings, 16 * max(1, round(np.sqrt(settings) / 8)))
    return width, -(-settings // width)


def over_frequency(
    evaluation: Evaluation,
    quantity: Literal["error", "gain"] = "error",
    *,
    tuned: ArrayLike = (),
    received: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw one `quantity` of an `evaluation` at each frequency: "error" for its score, or "gain".

    The `tuned` frequencies, in Hz, are marked with rings.
    """
    gain = quantity == "gain"
    values = evaluation.gains_db if gain else evaluation.scores
    ax = over_ghz(ax, "Gain (dB)" if gain else evaluation.reading.label)
    ghz, ringed = evaluation.frequencies / 1e9, np.isin(evaluation.frequencies, tuned)
    ax.plot(ghz, values, ".-" if len(ghz) < 100 else "-")
    scaled(ax, "y", evaluation.reading.logarithmic and not gain)
    if ringed.any():
        ax.plot(ghz[ringed], values[ringed], "o", markersize=9, fillstyle="none", label="Tuned for")
        ax.legend()
    return ax


def by_input(
    frequencies: Floats,
    decibels: Floats,
    *,
    floor: float | None = None,
    legend: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """A figure of each input, shaped (frequencies, inputs): as curves, or at one frequency as bars."""
    numbers = np.arange(1, decibels.shape[1] + 1)
    if len(frequencies) == 1:
        ax = started(ax, xlabel="Input", ylabel="dB")
        ax.bar(numbers, decibels[0])
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    else:
        ax = over_ghz(ax, "dB")
        ax.plot(
            frequencies / 1e9, decibels, ".-" if len(frequencies) < 30 else "-", label=list(map(str, numbers))
        )
        scaled(ax, "y", False)
        if legend and 1 < len(numbers) <= 10:
            ax.legend(title="Input", loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8, frameon=False)
    if floor is not None:
        ax.axhline(floor, color="k", linestyle="--", linewidth=0.8)
    return ax


def crosscheck(check: CrossCheck, *, ax: Axes | None = None) -> Axes:
    """Draw the relative difference between each pair of solvers in `check`, against frequency."""
    ax = over_ghz(ax, "Relative difference")
    for ((a, b), differences), marker in zip(check.pairs.items(), "os^", strict=True):
        ax.plot(
            check.frequencies / 1e9,
            np.clip(differences, 1e-17, 1e3),
            marker,
            fillstyle="none",
            label=f"{a} against {b}",
        )
    ax.axhline(check.tolerance, color="k", linestyle="--", linewidth=0.8, label="Limit")
    scaled(ax, "y", True)
    ax.legend()
    return ax


def impedance(z: ArrayLike, *, ax: Axes | None = None) -> Axes:
    """Draw the magnitudes of a matrix `z` in ohms, such as Z_EE, on a logarithmic scale. Zeros stay blank."""
    from matplotlib.colors import LogNorm

    sizes = abs(_one_matrix(z))
    ax = started(ax, grid=False, xlabel="Port", ylabel="Port")
    return image(ax, np.where(sizes > 1e-12 * sizes.max(), sizes, np.nan), "|Z| (Ω)", norm=LogNorm())


def budget(
    rows: Sequence[BudgetRow],
    quantity: Literal["reflection", "loss"] = "reflection",
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw the `rows` of `power_budget` as bars.

    The `quantity` "reflection" shows what each part itself reflects, with its far side matched.
    "loss" shows where the input power ends: lost in each part, back at the inputs, or at the outputs.
    """
    *parts, whole = rows
    names = [row.part for row in parts]
    if quantity == "reflection":
        ax = started(ax, grid=False, ylabel="Reflected by the part (%)")
        bars = ax.bar(range(len(parts)), [100 * row.own_reflection for row in parts])
    else:
        ax = started(ax, grid=False, ylabel="Share of the input power (%)")
        shares = np.array([whole.reflected, *(row.lost for row in parts), whole.passed]) / whole.incident
        bars = ax.bar(
            range(len(shares)), 100 * shares.round(9) + 0.0, color=["C0", *["0.6"] * len(parts), "C2"]
        )
        names = ["inputs", *names, "outputs"]
        ends = [bars[0], bars[1], bars[-1]]
        kinds = ["Reflected", "Absorbed or radiated", "Delivered"]
        if parts[-1].part == OPEN_SPACE:
            bars[-2].set_color("C1")
            ends, kinds = [*ends[:2], bars[-2]], ["Reflected", "Absorbed or leaked", "Into open space"]
        ax.legend(ends, kinds, loc="upper center", ncols=3, fontsize=8, columnspacing=1)
    if len(names) <= 12:
        ax.bar_label(bars, fmt=lambda share: str(round(share)), fontsize=8)
    ax.set_ylim(top=max(1.25 * ax.get_ylim()[1], 1))
    # An odd stride names layers and gaps alike.
    named = range(len(names))[:: -(-len(names) // 16) | 1]
    ax.set_xticks(
        named, [names[i] for i in named], rotation=35, ha="right", rotation_mode="anchor", fontsize=9
    )
    return ax


def tradeoff(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw gain against error, for a `result` that was tuned with `maximize_gain`."""
    if not len(result.tradeoff):
        raise InputError("the result has no trade-off curve; tune with maximize_gain=True")
    ax = started(ax, xlabel="Error", ylabel="Gain (dB)")
    ax.plot(np.maximum(result.tradeoff[:, 0], LEAST), result.tradeoff[:, 1], ".-", label="Continuous cells")
    ax.plot(max(result.error, LEAST), result.gain_db, "*", markersize=12, label="This design")
    scaled(ax, "x", True)
    ax.legend()
    return ax


def builds(study: MonteCarlo, *, received: bool = False, ax: Axes | None = None) -> Axes:
    """Draw the share of the draws in a Monte Carlo `study` that reach each score: the yield at that limit."""
    reading = study.reading
    ax = started(ax, ylabel="Draws at least this good (%)", ylim=(0, 102), xlabel=reading.label)
    scores = np.sort(study.scores)[:: reading.sign]
    ax.step(scores, np.linspace(0, 100, len(scores) + 1)[1:], where="post", label="Monte Carlo draws")
    ax.axvline(study.nominal_score, color="C2", label="As designed")
    if study.limit:
        ax.axvline(reading.bound(study.limit), color="k", linestyle="--", linewidth=0.8, label="Limit")
    scaled(ax, "x", reading.logarithmic)
    ax.legend()
    return ax


def scan(
    model: Model,
    settings: ArrayLike,
    face: Face,
    angle: Literal["theta", "phi"] = "theta",
    *,
    ideal: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each probe's response to a plane wave on the input `face`, against one `angle`.

    The other angle is 0, and the frequency is the middle one of the model. With an `ideal` transfer matrix,
    its response is dashed, and the model's response is multiplied by the best scale factor β.
    """
    degrees = np.linspace(-90, 90, 361)
    angles = (np.radians(degrees), 0.0) if angle == "theta" else (0.0, np.radians(degrees))
    model = model.at(model.frequencies[model.middle])
    response = abs(probe_response(model, settings, face, *angles)[0])
    ax = started(
        ax, xlabel="θ (°)" if angle == "theta" else "φ (°)", ylabel="Magnitude at each probe", xlim=(-90, 90)
    )
    if ideal is not None:
        h, theta = model.transfer(settings)[0], np.asarray(ideal)
        response *= abs(np.vdot(h, theta)) / max(np.vdot(h, h).real, 1e-300)
        ax.plot(degrees, abs(theta @ plane_wave(face, *angles)).T, "k--", linewidth=0.6, zorder=3)
    ax.plot(degrees, response.T, linewidth=1.3)
    return ax


def _one_matrix(values: ArrayLike) -> np.ndarray:
    entries = finite_array(values, "the matrix to plot")
    if entries.ndim != 2 and entries.shape[:-2] != (1,):
        raise InputError(f"plot one matrix, not an array of shape {entries.shape}; pick a frequency")
    return entries.reshape(entries.shape[-2:])
