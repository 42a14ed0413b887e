"""A calibration for people: its headline, and report.html."""

from collections.abc import Iterator, Sequence
from functools import partial
from html import escape
from typing import Any

import numpy as np

from rfsim.analysis.axes import image, phase_image
from rfsim.arrays import Complex, Floats, Indices
from rfsim.bench.calibration.drift.tracking import Drift
from rfsim.bench.calibration.result import Calibration, fitted_terms, shown
from rfsim.cells.corrected import Corrected
from rfsim.design.loader import Design
from rfsim.networks.frequency import format_frequency
from rfsim.outputs.reports.page import Panel, banner, figure, page, table, warned
from rfsim.provenance import decibels

_MOST_MAPS = 30
_MOST_DOTS = 3000
_MOST_TRACES = 8
# A wave changes as much by this phase as by 1 dB.
_DEGREES_IN_A_DB = 6.6
Section = tuple[str, str, str]
"""A heading, a note, and HTML."""


def calibration_headline(design: Design, found: Calibration, names: Sequence[str]) -> list[tuple[str, str]]:
    known, kind = found.model.provenance, "the magnitudes of " if found.magnitudes else ""
    how = "each held out in turn" if found.cross_validated else "held out"
    tested = f"on {kind}{len(found.held_out)} of {len(names)} measurements, {how}"
    rows = [
        ("Verdict", f"{found.verdict if found.passed else 'FAILED'}: {_predicts(found)}"),
        ("Error of the mean" if _is_new(found) else "Model error before", decibels(found.mismatch_before)),
        ("Model error after", f"{decibels(found.mismatch_after)}, {tested}"),
    ]
    if found.noise_floor is not None:
        rows.append(("Noise floor", f"{decibels(found.noise_floor)}, from the repeated settings"))
    if found.drift is not None:
        rows += _moves(found.drift, names)
    rows.append(("Learned" if _is_new(found) else "Error terms", fitted_terms(found)))
    if not _is_new(found):
        rows.append(("Stuck cells", _stuck(found)))
    rows.append(("Reference planes", reference_planes(design)))
    if (cables := found.cables) is not None:
        factors, ports = cables[found.model.middle], _ports(found.model.inputs, found.model.outputs)
        degrees = np.angle(factors, deg=True) * (not found.magnitudes)
        largest = _largest(ports, degrees, 20 * np.log10(abs(factors)), "+")
        rows.append(("Cables in the model", f"they differ from the first of their side by up to {largest}"))
    if known.phases_unknown:
        rows.append(("Not known", "each input's and output's own phase, such as a cable's"))
    if known.reflections_unknown:
        rows.append(("Not known", "the return loss of the inputs"))
    if known.simulated:
        rows.append(("Data", "SIMULATED: this is a rehearsal, and says nothing of hardware"))
    if found.left_out:
        rows.append(("Left out", ", ".join(names[k] for k in found.left_out)))
    return rows


def calibration_html(
    design: Design, found: Calibration, names: Sequence[str], warnings: Sequence[str]
) -> str:
    verdict = f"{found.verdict.capitalize()}: {found.problem or _predicts(found)}."
    caution = found.model.provenance.simulated or found.verdict == "usable"
    parts = [
        banner(verdict, found.passed, caution),
        table((), calibration_headline(design, found, names)),
        warned(warnings),
        *calibration_sections(design, found, names),
    ]
    return page(f"rfsim calibrate: {design.name}", parts)


def calibration_sections(design: Design, found: Calibration, names: Sequence[str]) -> Iterator[str]:
    for heading, note, body in (
        *_compared(design, found, names),
        *_drift(found),
        *_levels(found),
        *_cables(found),
        *(_effects if design.spec.black_box else _cell_errors)(design, found),
        *_states(found),
    ):
        yield f"<h2>{heading}</h2><p>{escape(note)}</p>{body}"


def reference_planes(design: Design) -> str:
    """Where the calibrated model's ports are."""
    if design.fixtures is None:
        return "the analyser's; any cables and switches beyond them are part of the model (see [fixtures])"
    return "port 2 of each of the [fixtures], and the analyser's for a port that has none"


def cable_rows(found: Calibration) -> list[dict[str, Any]]:
    """Each port's cable factor at the middle frequency, if any were fitted."""
    if found.cables is None:
        return []
    model = found.model
    return [
        {
            "port": port,
            "gain_db": 20 * np.log10(abs(factor)),
            "phase_deg": None if found.magnitudes else np.angle(factor, deg=True),
        }
        for port, factor in zip(_ports(model.inputs, model.outputs), found.cables[model.middle], strict=True)
    ]


def _cables(found: Calibration) -> Iterator[Section]:
    rows = [
        (
            row["port"],
            f"{row['gain_db']:+.2f}",
            "not known" if found.magnitudes else f"{row['phase_deg']:+.1f}",
        )
        for row in cable_rows(found)
    ]
    if rows:
        note = (
            f"The factor that the model holds for each port, against input 1 and output 1, {_at(found)}. "
            "Tuned settings make up for these. If they belong to the bench and not to the hardware, the "
            "settings are wrong once the hardware is taken off the bench; give them as [fixtures] then."
        )
        yield "Cables", note, table(("Port", "Gain (dB)", "Phase (°)"), rows)


def _is_new(found: Calibration) -> bool:
    """Whether there was no model before."""
    return bool(found.rungs) and found.rungs[0].name == "mean"


def _predicts(found: Calibration) -> str:
    share = np.floor(1000 * max(0.0, 1 - found.unexplained)) / 10
    return f"the model predicts {share:.1f} % of what the settings change in H"


def _stuck(found: Calibration) -> str:
    if found.stuck:
        return "; ".join(f"layer {layer}, element {element}" for layer, element in found.stuck)
    if not found.passed:
        return "not known"
    return "none beyond those already fixed" if any(b.held is not None for b in found.model.banks) else "none"


def _ports(inputs: int, outputs: int) -> list[str]:
    return [*(f"input {k + 1}" for k in range(inputs)), *(f"output {k + 1}" for k in range(outputs))]


def _traces(drift: Drift) -> tuple[list[str], Indices, Floats, Floats]:
    """The ports' names, the order in time, and each port's degrees and dB in it, at the middle frequency."""
    order = np.argsort(drift.time, kind="stable")
    factors = np.concatenate([drift.inputs, drift.outputs], axis=2)[len(drift.inputs) // 2, order]
    degrees = np.degrees(np.unwrap(np.angle(factors[::-1]), axis=0)[::-1])
    return _ports(drift.inputs.shape[2], drift.outputs.shape[2]), order, degrees, 20 * np.log10(abs(factors))


def _largest(ports: list[str], degrees: Floats, db: Floats, sign: str) -> str:
    port = int(np.hypot(degrees, _DEGREES_IN_A_DB * db).argmax())
    turn = f"{degrees[port]:{sign}.1f}° and " if degrees.any() else ""
    return f"{turn}{db[port]:{sign}.2f} dB at {ports[port]}"


def _moves(drift: Drift, names: Sequence[str]) -> Iterator[tuple[str, str]]:
    ports, order, *traces = _traces(drift)
    changes = np.diff(traces, axis=1, prepend=np.array(traces)[:, :1])
    jumps = np.isin(order, drift.steps)
    if drift.smooth:
        degrees, db = np.ptp(np.cumsum(changes[:, ~jumps], axis=1), axis=1)
        yield "Drift", f"up to {_largest(ports, degrees, db, '')}"
    for row in np.flatnonzero(jumps):
        degrees, db = changes[:, row]
        yield "Step", f"just before {names[order[row]]}, most by {_largest(ports, degrees, db, '+')}"
    yield "The model is for", f"the bench as it was at the end, at {names[order[-1]]}"


def _drift(found: Calibration) -> Iterator[Section]:
    if (drift := found.drift) is None:
        return
    ports, order, degrees, db = _traces(drift)
    time, label = drift.time[order], "Measurement"
    if not np.array_equal(time, np.arange(1, len(time) + 1)):
        unit, seconds = ("min", 60) if np.ptp(time) > 300 else ("s", 1)
        time, label = (time - time[0]) / seconds, f"Time ({unit})"
    moved = np.argsort(-np.ptp(degrees, axis=0) - _DEGREES_IN_A_DB * np.ptp(db, axis=0), kind="stable")

    def draw(traces: Floats, quantity: str, least: float, ax: Any) -> None:
        for port in moved[_MOST_TRACES:]:
            ax.plot(time, traces[:, port], color="0.75", linewidth=0.7)
        for port in sorted(moved[:_MOST_TRACES]):
            ax.plot(time, traces[:, port], "--" if port < drift.inputs.shape[2] else "-", label=ports[port])
        for moment in time[np.isin(order, drift.steps)]:
            ax.axvline(moment, color="0.3", linestyle=":", linewidth=1)
        ax.set(xlabel=label, ylabel=quantity)
        ax.set_ylim(min(-least, ax.get_ylim()[0]), max(least, ax.get_ylim()[1]))
        ax.grid(alpha=0.3)
        ax.legend(fontsize=8, ncols=2)

    panels: list[Panel] = [] if found.magnitudes else [("", partial(draw, degrees, "Phase (°)", 0.5))]
    note = (
        f"Each port's factor against its value at the end, {_at(found)}. A dotted line marks a step. Without "
        "reflections, a move of all inputs looks like one of all outputs."
    )
    yield "Drift of the bench", note, figure([*panels, ("", partial(draw, db, "Gain (dB)", 0.1))], height=3.0)


def _compared(design: Design, found: Calibration, names: Sequence[str]) -> Iterator[Section]:
    measured, before, after = (values[:: 1 + len(values) // _MOST_DOTS] for values in found.compared)
    stages = {"Learned": after} if design.spec.black_box else {"Before": before, "After": after}
    panels: list[Panel] = [
        (f"{stage}: {part}", partial(_against, measured, predicted, part))
        for part in (["magnitude"] if found.magnitudes else ["magnitude", "phase"])
        for stage, predicted in stages.items()
    ]
    held = [names[k] for k in found.held_out]
    listed = ", ".join(held[:8]) + (f" and {len(held) - 8} more" if len(held) > 8 else "")
    yield "Measured against predicted", f"The entries of H in the held-out {listed}.", figure(panels)


def _levels(found: Calibration) -> Iterator[Section]:
    rows = [
        (shown(level), level.unknowns, "", "too few measurements")
        if level.mismatch is None
        else (shown(level), level.unknowns, decibels(level.mismatch), "yes" if level.taken else "no")
        for level in found.rungs
    ]
    if rows:
        yield (
            "Models tried" if _is_new(found) else "Error terms",
            "These model errors are on the measurements that choose, which are not the held-out ones.",
            figure([("", partial(_level_errors, found))], height=1.2 + 0.28 * len(rows), columns=1)
            + table(("Name", "Complex unknowns", "Model error", "Taken"), rows),
        )


def _cell_errors(design: Design, found: Calibration) -> Iterator[Section]:
    model, panels = found.model, list[Panel]()
    for q, factors in enumerate(layer[model.middle] for layer in found.factors[:_MOST_MAPS]):
        # Measurements from the ends fix only the product of the layers' common factors.
        factors = factors / np.exp(1j * np.angle(factors.sum())) / np.median(abs(factors))
        bank = model.banks[q]
        shape = design.shapes[q] if design.shapes and bank.places == len(factors) else None
        stuck = [(k - 1) // len(bank.cell.parts) for layer, k in found.stuck if layer == q + 1]
        stuck = stuck if bank.count == len(factors) else []
        phases, gains = np.angle(factors, deg=True), 20 * np.log10(abs(factors) + 1e-9)
        phases[stuck] = gains[stuck] = 0
        limit = max(abs(gains).max(), 0.1)
        # Red and blue are the colours of phases.
        colours = {"cmap": "PiYG", "vmin": -limit, "vmax": limit}
        panels += [
            (f"Layer {q + 1}: phase", partial(_phase_map, phases, shape, stuck)),
            (f"Layer {q + 1}: gain", partial(_map, gains, shape, "Gain error (dB)", stuck, colours)),
        ]
    if any(level.taken and level.name == "cells" for level in found.rungs):
        note = f"Each element against its layer's usual one, {_at(found)}. A cross marks a stuck cell."
        note += f" The first {_MOST_MAPS} layers are shown." if len(found.factors) > _MOST_MAPS else ""
        yield "Errors of the cells", note, figure(panels, height=2.6)


def _effects(design: Design, found: Calibration) -> Iterator[Section]:
    sizes = abs(found.factors[0][found.model.middle])
    if found.passed and sizes.any():
        levels, shape = 20 * np.log10(sizes / sizes.max() + 1e-3), design.shapes[0] if design.shapes else None
        colours = {"cmap": "viridis", "vmin": min(-10, levels.min()), "vmax": 0}
        note = (
            f"How strongly each cell acts on H, against the strongest, {_at(found)}. A cell that is far "
            "below the others may be stuck, or may lie in a null of an antenna."
        )
        draw = partial(_map, levels, shape, "Effect (dB)", [], colours)
        yield (
            "Effect of each cell",
            note,
            figure([("", draw)], height=3.4 if shape else 1.8, columns=2 if shape else 1),
        )


def _states(found: Calibration) -> Iterator[Section]:
    model, panels, drawn = found.model, list[Panel](), list[Complex]()
    for layer, cell in enumerate(model.cells, 1):
        if isinstance(cell, Corrected) and cell.table.any() and not any(cell.table is old for old in drawn):
            drawn.append(cell.table)
            change = cell.terms(model.frequencies[model.middle])[:, 0]
            title = f"Layer {layer} and its like" if len(model.cells) > 1 else ""
            panels += [
                (title, partial(_over_states, cell, np.degrees(change.imag), "Change of phase (°)")),
                (title, partial(_over_states, cell, 20 * change.real / np.log(10), "Change of gain (dB)")),
            ]
    if panels:
        note = (
            f"The fitted states against those of the design, {_at(found)}. What all states share cannot be "
            "told from the channels, so these need not be the true states. With the channels, they predict H."
        )
        yield "Corrections of the states", note, figure(panels, height=2.8)


def _at(found: Calibration) -> str:
    return f"at {format_frequency(found.model.frequencies[found.model.middle])}"


def _over_states(cell: Corrected, values: Floats, label: str, ax: Any) -> None:
    phases, discrete = cell.unit == "phase", cell.states is not None
    ax.plot(np.degrees(cell.knots) if phases else cell.knots, values, "o" if discrete else ".-")
    ax.set(xlabel="Setting (°)" if phases else "Code" if discrete else "Control", ylabel=label)
    ax.grid(alpha=0.3)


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


def _level_errors(found: Calibration, ax: Any) -> None:
    tried = [level for level in found.rungs if level.mismatch is not None]
    errors = 10 * np.log10([max(level.mismatch or 0, 1e-30) for level in tried])
    taken, places = np.array([level.taken for level in tried]), np.arange(len(tried))
    ax.plot(errors[taken], places[taken], "o-", label="Taken")
    if not taken.all():
        ax.plot(errors[~taken], places[~taken], "o", color="0.5", fillstyle="none", label="Not taken")
    if found.noise_floor is not None:
        ax.axvline(10 * np.log10(found.noise_floor), color="0.3", linestyle="--", label="Noise floor")
    ax.set_yticks(places, [shown(level) for level in tried])
    ax.set(xlabel="Model error (dB)", ylim=(len(tried) - 0.5, -0.5))
    # The names need more room than the page's usual margin.
    box = ax.get_position()
    ax.set_position([box.x0 + 0.22, box.y0, box.width - 0.22, box.height])
    ax.grid(alpha=0.3)
    ax.legend(loc="lower right")


def _map(
    values: Floats, shape: Sequence[int] | None, unit: str, stuck: list[int], colours: dict[str, Any], ax: Any
) -> None:
    ny, nz = shape or (len(values), 1)
    image(ax, values.reshape(nz, ny), unit, upward=True, **colours)
    _marked(shape, ny, stuck, ax)


def _phase_map(degrees: Floats, shape: Sequence[int] | None, stuck: list[int], ax: Any) -> None:
    (ny, nz), limit = shape or (len(degrees), 1), max(abs(degrees).max(), 1.0)
    phase_image(ax, degrees.reshape(nz, ny), span=(-limit, limit), label="Phase error (°)", upward=True)
    _marked(shape, ny, stuck, ax)


def _marked(shape: Sequence[int] | None, ny: int, stuck: list[int], ax: Any) -> None:
    ax.plot(np.array(stuck) % ny + 1, np.array(stuck) // ny + 1, "kx", markersize=9)
    ax.set(**({"xlabel": "y", "ylabel": "z"} if shape else {"xlabel": "Element", "yticks": []}))
