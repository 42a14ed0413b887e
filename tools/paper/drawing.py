"""The paper's four kinds of figure. Each asks `runs` for the cases that it shows."""

from fractions import Fraction

import numpy as np
from cases import FULL, IDEAL, MISMATCHED, Case
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

import rfsim

COLOURS = {FULL: "C0", IDEAL: "C1", MISMATCHED: "C3"}
LAYERS = range(2, 8)
SPACINGS = {"d_x": (1 / 2, 1.0, 2.0), "d_y": (1 / 3, 1 / 2, 2 / 3)}


def convergence(runs, design, layers):
    figure, (ax,) = _figure(f"{design.upper()}, Q = {layers}", _effort(runs))
    for model in (FULL, IDEAL):
        rows = runs.histories(Case(design, layers, model))
        steps = np.arange(rows.shape[1])
        ax.plot(steps, rows.mean(axis=0), color=COLOURS[model], label=f"{model}, mean")
        for share, style in ((90, "--"), (10, ":")):
            curve = np.percentile(rows, share, axis=0)
            ax.plot(steps, curve, style, color=COLOURS[model], linewidth=1, label=f"{share}th percentile")
    _against_iterations(ax)
    return figure


def layer_count(runs):
    figure, (ax,) = _figure("DFT2: mean, and 10th to 90th percentile", _effort(runs))
    for (model, colour), marker in zip(COLOURS.items(), "os^", strict=True):
        errors = np.array([runs.errors(Case("dft2", layers, model)) for layers in LAYERS])
        ax.plot(LAYERS, errors.mean(axis=1), marker=marker, color=colour, label=model)
        ax.fill_between(LAYERS, *np.percentile(errors, (10, 90), axis=1), color=colour, alpha=0.2, lw=0)
    tolerance = runs.point(Case("dft2", LAYERS[0])).design.spec.optimize.tolerance
    ax.axhline(tolerance, color="k", linestyle="--", linewidth=0.8, label="Tolerance")
    ax.set(xlabel="Layers Q", ylabel="Error ε", yscale="log", xticks=LAYERS)
    ax.grid(alpha=0.3)
    ax.legend()
    return figure


def spacing(runs):
    figure, axes = _figure("DFT1, D-SIM, Q = 5: mean error", _effort(runs), panels=2)
    for ax, (key, values), title in zip(
        axes, SPACINGS.items(), ("(a) d_y = λ/2", "(b) d_x = λ"), strict=True
    ):
        for value in values:
            rows = runs.histories(Case("dft1", 5, **{key: value}))
            ax.plot(rows.mean(axis=0), label=f"{key} = {_wavelengths(value)}")
        ax.set_title(title, fontsize=10)
        _against_iterations(ax)
    return figure


def probes(runs, model, layers):
    """The first start, not the best: the paper shows a single instance."""
    case = Case("dft2", layers, model)
    design, start = runs.point(case).design, runs.results(case)[0]
    effort = f"{runs.method}, first start, {start.iterations} iterations"
    figure, axes = _figure(f"DFT2, {model}, Q = {layers}: ε = {start.error:.2g}", effort, panels=2)
    for ax, angle, title in zip(axes, ("theta", "phi"), ("(a) φ = 0", "(b) θ = 0"), strict=True):
        rfsim.plots.scan(design.model, start.settings, design.face, angle, ideal=design.target.theta, ax=ax)
        ax.set_title(title, fontsize=10)
        ax.set(xticks=range(-90, 91, 30), ylim=(0, 17.5))
    keys = [Line2D([], [], color="C0"), Line2D([], [], color="k", linestyle="--", linewidth=0.6)]
    figure.legend(keys, ["A probe", "Ideal DFT"], loc="upper right", ncols=2, frameon=False, fontsize=8)
    return figure


def _figure(title, effort, panels=1):
    figure = Figure(figsize=(6.4, 4) if panels == 1 else (10, 3.5), layout="constrained")
    figure.suptitle(f"{title} ({effort})", fontsize=10)
    return figure, figure.subplots(1, panels, sharey=True, squeeze=False)[0]


def _effort(runs):
    return f"{runs.method}, {runs.starts} start{'s' * (runs.starts > 1)}, cap {runs.iterations:,}"


def _against_iterations(ax):
    ax.set_xscale("symlog", linthresh=1, linscale=0.3)
    ax.set(xlabel="Iteration", ylabel="Error ε", yscale="log", xlim=(0, None))
    ax.grid(alpha=0.3)
    ax.legend(loc="lower left", fontsize=8)


def _wavelengths(value):
    top, bottom = Fraction(value).limit_denominator(100).as_integer_ratio()
    return f"{top if top > 1 else ''}λ" + (f"/{bottom}" if bottom > 1 else "")
