"""A calibration for people: its headline, and report.html."""

from collections.abc import Sequence
from functools import partial
from html import escape
from typing import Any

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.bench.calibration.result import Calibration
from rfsim.design.loader import Design
from rfsim.networks.frequency import format_frequency
from rfsim.outputs.page import Panel, banner, figure, page, table, warned
from rfsim.provenance import decibels

_MOST_MAPS = 30
_MOST_DOTS = 3000


def calibration_headline(found: Calibration, names: Sequence[str]) -> list[tuple[str, str]]:
    kind, known = "magnitudes of the " * found.magnitudes, found.model.provenance
    beyond = " beyond those already fixed" * any(bank.held is not None for bank in found.model.banks)
    rows = [
        ("Mismatch before", decibels(found.mismatch_before)),
        (
            "Mismatch after",
            f"{decibels(found.mismatch_after)}, on the {kind}{len(found.held_out)} of {len(names)} "
            "measurements that were held out",
        ),
        ("Fitted", ", ".join(dict.fromkeys(rung.name for rung in found.rungs if rung.taken)) or "nothing"),
        ("Stuck cells", "; ".join(f"layer {q}, element {k}" for q, k in found.stuck) or "none" + beyond),
    ]
    rows += [("Not known", "each input's and output's own phase, such as a cable's")] * known.phases_unknown
    rows += [("Data", "SIMULATED: this is a rehearsal, and says nothing of hardware")] * known.simulated
    return rows + [("Left out", ", ".join(names[k] for k in found.left_out))] * bool(found.left_out)


def calibration_html(
    design: Design, found: Calibration, names: Sequence[str], warnings: Sequence[str]
) -> str:
    verdict = (
        "The corrected model predicts the measurements held out."
        if found.passed
        else f"Failed: {found.problem}"
    )
    parts = [
        banner(verdict, found.passed, found.model.provenance.simulated),
        table((), calibration_headline(found, names)),
        warned(warnings),
    ]
    measured, *predicted = (values[:: 1 + len(values) // _MOST_DOTS] for values in found.compared)
    panels: list[Panel] = [
        (f"{when}: {part}", partial(_against, measured, own, part))
        for part in ("magnitude", "phase")[: 2 - found.magnitudes]
        for when, own in zip(("Before", "After"), predicted, strict=True)
    ]
    held = ", ".join(names[k] for k in found.held_out)
    parts += [
        f"<h2>Measured against predicted</h2><p>The entries of H in {escape(held)}.</p>",
        figure(panels),
    ]
    if found.rungs:
        rows = [
            (
                r.name,
                r.unknowns,
                *(
                    ("", "too few measurements")
                    if r.mismatch is None
                    else (decibels(r.mismatch), "yes" if r.taken else "no")
                ),
            )
            for r in found.rungs
        ]
        parts += [
            "<h2>Rungs</h2><p>On the measurements that picked them, which are not the held-out ones.</p>",
            figure([("", partial(_rungs, found))], height=2.8),
            table(("Level", "Complex unknowns", "Mismatch", "Taken"), rows),
        ]
    middle, panels = found.model.middle, []
    for q, own in enumerate(factors[middle] for factors in found.factors[:_MOST_MAPS]):
        # Measurements from the ends fix only the product of the layers' common factors.
        own = own / np.exp(1j * np.angle(own.sum())) / np.median(abs(own))
        shape = design.shapes[q] if design.shapes else None
        each = found.model.banks[q].count == len(own)
        stuck = [
            (k - 1) // len(found.model.cells[q].parts) for layer, k in found.stuck if layer == q + 1 and each
        ]
        maps = (("phase", np.angle(own, deg=True), "Degrees"), ("gain", 20 * np.log10(abs(own) + 1e-9), "dB"))
        panels += [(f"Layer {q + 1}: {part}", partial(_map, x, shape, unit, stuck)) for part, x, unit in maps]
    note = (
        "Each element's factor against its layer's usual one, at "
        f"{format_frequency(found.model.frequencies[middle])}. A cross marks a stuck cell."
    )
    parts += [f"<h2>Errors of the cells</h2><p>{escape(note)}</p>", figure(panels, height=2.1)]
    return page(f"rfsim calibrate: {design.origin.path.name}", parts)


def _against(measured: Complex, predicted: Complex, part: str, ax: Any) -> None:
    if part == "phase":
        x, y, unit, ends = np.angle(measured, deg=True), np.angle(predicted, deg=True), "°", (-180.0, 180.0)
    else:
        x, y = (20 * np.log10(np.maximum(abs(v), 1e-3 * abs(v).max() + 1e-30)) for v in (measured, predicted))
        unit, ends = "dB", (min(x.min(), y.min()) - 1, max(x.max(), y.max()) + 1)
    ax.plot(ends, ends, color="0.6", linewidth=1)
    ax.plot(x, y, ".", markersize=4)
    ax.set(xlabel=f"Measured ({unit})", ylabel=f"Predicted ({unit})", xlim=ends, ylim=ends)
    ax.grid(alpha=0.3)


def _rungs(found: Calibration, ax: Any) -> None:
    tried = [rung for rung in found.rungs if rung.mismatch is not None]
    levels = 10 * np.log10([max(rung.mismatch or 0, 1e-30) for rung in tried])
    taken, places = np.array([rung.taken for rung in tried]), np.arange(len(tried))
    ax.plot(places[taken], levels[taken], "o-", label="Taken")
    ax.plot(places[~taken], levels[~taken], "o", color="0.5", fillstyle="none", label="Not taken")
    ax.set_xticks(places, [rung.name for rung in tried], rotation=25, ha="right")
    ax.set(ylabel="Mismatch (dB)")
    ax.grid(alpha=0.3)
    ax.legend()


def _map(values: Floats, shape: Sequence[int] | None, unit: str, stuck: list[int], ax: Any) -> None:
    ny, nz = shape or (len(values), 1)
    values = values.copy()
    values[stuck] = 0
    limit = max(abs(values).max(), 0.1)
    extent = (0.5, ny + 0.5, 0.5, nz + 0.5)
    image = ax.imshow(
        values.reshape(nz, ny),
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
        origin="lower",
        extent=extent,
        aspect="auto",
    )
    ax.plot(np.array(stuck) % ny + 1, np.array(stuck) // ny + 1, "kx", markersize=9)
    ax.locator_params(integer=True)
    ax.set(**({"xlabel": "y", "ylabel": "z"} if shape else {"xlabel": "Element", "yticks": []}))
    ax.figure.colorbar(image, ax=ax, label=unit)
