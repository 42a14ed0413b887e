"""report.html: one page that needs no other file."""

from collections.abc import Iterator, Sequence
from functools import partial
from html import escape

import numpy as np

from rfsim.analysis import plots
from rfsim.cells.measured import Measured
from rfsim.design.settings_file import phases_deg
from rfsim.networks.frequency import format_frequency
from rfsim.outputs.headline import headline
from rfsim.outputs.page import Panel, figure, page, table
from rfsim.outputs.study import PERCENTILES, Study

_MOST_MAPS = 60


def report_html(study: Study, warnings: Sequence[str]) -> str:
    parts = []
    if not study.passed:
        cause = (
            "The solvers disagree: do not use these numbers."
            if not study.check.passed
            else "Tuning fell short."
        )
        parts.append(f'<p class="failed"><strong>{cause}</strong></p>')
    parts.append(table((), headline(study)))
    if warnings:
        parts += ["<h2>Warnings</h2><ul>", *(f"<li>{escape(warning)}</li>" for warning in warnings), "</ul>"]
    for heading, note, body in _sections(study):
        parts.append(f"<h2>{heading}</h2><p>{escape(note)}</p>{body}")
    return page(f"rfsim: {study.design.origin.path.name}", parts)


def _sections(study: Study) -> Iterator[tuple[str, str, str]]:
    design, result = study.design, study.result
    model, target = design.model, design.target
    reading, wanted = target.reading, target.wanted
    if result is not None:
        panels: list[Panel] = [("Convergence", partial(plots.convergence, result, tolerance=study.tolerance))]
        if len(result.tradeoff):
            panels.append(("Gain against error", partial(plots.tradeoff, result)))
        yield "Convergence", f"Stages of the best start: {', '.join(result.stages)}.", figure(panels)

    middle = model.middle
    shown = {"Achieved": study.tuned.achieved[middle]} | ({} if wanted is None else {"Target": wanted})
    peak = max(abs(values).max() for values in shown.values())
    panels = [
        (f"{name}: {part}", partial(plots.matrix, values, part, peak=peak))
        for part in ("magnitude", "phase")
        for name, values in shown.items()
    ]
    note = f"At {format_frequency(model.frequencies[middle])}" + ("." if wanted is None else ", scaled by β.")
    yield "Achieved against target", note, figure(panels, height=3.0)

    if streams := study.tuned.streams:
        columns = (100 * streams["power"][middle], streams["sinr_db"][middle], streams["rate"][middle])
        rows = [
            (k, *(f"{value:.2f}" for value in row)) for k, row in enumerate(zip(*columns, strict=True), 1)
        ]
        header = ("Stream", "Share of the power (%)", "SINR (dB)", reading.label)
        yield "Streams", f"At {format_frequency(model.frequencies[middle])}.", table(header, rows)

    panels = []
    for q, phases in enumerate(phases_deg(model, study.settings)[:_MOST_MAPS]):
        shape = design.shapes[q] if design.shapes and len(phases) == model.layer_sizes[q] else None
        panels.append((f"Layer {q + 1}: {_cell_name(study, q)}", partial(plots.phase_map, phases, shape)))
    note = "settings.csv holds the values to program."
    yield (
        "Phase maps",
        note + f" The first {_MOST_MAPS} layers are shown." * (len(model.banks) > _MOST_MAPS),
        figure(panels, height=2.3),
    )

    swept = partial(plots.over_frequency, study.wideband, tuned=model.frequencies)
    panels = [(reading.name, partial(swept, "error")), ("Gain", partial(swept, "gain"))]
    yield f"{reading.name} and gain over frequency", "With the settings held.", figure(panels)

    if (side := study.inputs) is not None:
        floor = design.spec.optimize.return_loss_db
        panels = [
            ("Return loss", partial(plots.by_input, side.frequencies, side.return_loss_db, floor=floor))
        ]
        if side.isolation_db is not None:
            panels.append(
                (
                    "Isolation from the other inputs",
                    partial(plots.by_input, side.frequencies, side.isolation_db),
                )
            )
        yield "The input side", "Each input is driven alone, with every other port matched.", figure(panels)

    rows = [(row.part, *(_decibels(value, row.incident) for value in row[1:])) for row in study.budget]
    powers = table(("Part", "Incident (dB)", "Reflected (dB)", "Lost (dB)", "Passed on (dB)"), rows)
    note = "Against the power incident on the inputs, all driven equally. Lost power is absorbed or radiated."
    yield "Power budget", note, figure([("", partial(plots.budget, study.budget))]) + powers

    if (face := design.face) is not None:
        target = target.at(model.frequencies[middle])
        plain = wanted is not None and target.excitations is None and target.filter is None
        ideal = wanted if plain else None
        panels = [
            (f"{other} = 0", partial(plots.scan, model, study.settings, face, angle, ideal=ideal))  # type: ignore[arg-type]
            for angle, other in (("theta", "φ"), ("phi", "θ"))
        ]
        yield (
            "Response to plane waves",
            "One colour for each probe." + " The target is dashed." * plain,
            figure(panels),
        )

    if (builds := study.builds) is not None and (asked := design.spec.monte_carlo) is not None:
        note = (
            f"{asked.draws} builds with {asked.phase_deg:g}° of phase error, {asked.loss_db:g} dB of "
            f"loss spread and {asked.stuck:.2%} of the cells stuck."
        )
        rows = [
            (str(p), reading.text(builds.score(p)), f"{np.percentile(builds.gains_db, 100 - p):.2f}")
            for p in PERCENTILES
        ]
        worst = [(q, k, f"{value:.2e}") for q, k, value in builds.sensitivities[:10]]
        tables = (
            table(("Builds at least this good (%)", reading.name, "Gain (dB)"), rows)
            + "<p>The most sensitive cells:</p>"
        )
        tables += table(("Layer", "Element", "Error added by 1°"), worst)
        yield "Tolerance", note, figure([("", partial(plots.builds, builds))]) + tables

    where = ", ".join(map(format_frequency, study.check.frequencies))
    note = f"{', '.join(study.check.solvers)} on the whole S matrix, at {where}: {study.check}."
    yield "Cross-check", note, figure([("", partial(plots.crosscheck, study.check))])


def _cell_name(study: Study, layer: int) -> str:
    cell, cells = study.design.model.cells[layer], study.design.spec.cells
    if isinstance(cell, Measured):
        return f"{len(cell.names)} measured states" + ", interpolated" * (cell.states is None)
    keys = cells.layer.get(str(layer + 1), cells).given(
        "bits", "loss_db", "return_loss_db", "range_deg", "group"
    )
    words = [f"{key} {value}" for key, value in keys.items()] + ["delay line"] * (not cell.cyclic)
    return (
        "\n".join(", ".join(words[i : i + 3]) for i in range(0, len(words), 3)) or type(cell).__name__.lower()
    )


def _decibels(power: float, scale: float) -> str:
    if abs(power) <= 1e-12 * scale:
        return "none"
    return f"{10 * np.log10(abs(power)):.1f}" + " (negative)" * (power < 0)
