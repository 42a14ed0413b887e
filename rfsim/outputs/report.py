"""report.html: one page that needs no other file. Text from users is always escaped."""

import base64
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from html import escape

import numpy as np

from rfsim.analysis import plots
from rfsim.cells.measured import Measured
from rfsim.design.settings_file import phases_deg
from rfsim.networks.frequency import format_frequency
from rfsim.outputs.headline import headline
from rfsim.outputs.study import PERCENTILES, Study

Panel = tuple[str, Callable[..., object]]

_MOST_MAPS = 60
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2330; background: #fff }
body { max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #d5dae1 }
img { max-width: 100% }
table { border-collapse: collapse; margin: .8rem 0; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .15rem 1.4rem .15rem 0; border-bottom: 1px solid #eceff3 }
.failed { color: #b3261e }
"""


def report_html(study: Study, warnings: Sequence[str]) -> str:
    title = escape(f"rfsim: {study.design.origin.path.name}")
    parts = [f"<h1>{title}</h1>"]
    if not study.passed:
        cause = (
            "The solvers disagree: do not use these numbers."
            if not study.check.passed
            else "Tuning fell short."
        )
        parts.append(f'<p class="failed"><strong>{cause}</strong></p>')
    parts.append(_table((), headline(study)))
    if warnings:
        parts += ["<h2>Warnings</h2><ul>", *(f"<li>{escape(warning)}</li>" for warning in warnings), "</ul>"]
    for heading, note, body in _sections(study):
        parts.append(f"<h2>{heading}</h2><p>{escape(note)}</p>{body}")
    body = "\n".join(parts)
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta name="viewport" content="width=device-width">'
        f"<title>{title}</title><style>{_STYLE}</style></head>\n"
        f"<body>\n{body}\n</body></html>\n"
    )


def _sections(study: Study) -> Iterator[tuple[str, str, str]]:
    design, result = study.design, study.result
    model, target = design.model, design.target
    reading, wanted = target.reading, target.wanted
    if result is not None:
        panels: list[Panel] = [("Convergence", partial(plots.convergence, result, tolerance=study.tolerance))]
        if len(result.tradeoff):
            panels.append(("Gain against error", partial(plots.tradeoff, result)))
        yield "Convergence", f"Stages of the best start: {', '.join(result.stages)}.", _figure(panels)

    middle = model.middle
    shown = {"Achieved": study.tuned.achieved[middle]} | ({} if wanted is None else {"Target": wanted})
    peak = max(abs(values).max() for values in shown.values())
    panels = [
        (f"{name}: {part}", partial(plots.matrix, values, part, peak=peak))
        for part in ("magnitude", "phase")
        for name, values in shown.items()
    ]
    note = f"At {format_frequency(model.frequencies[middle])}" + ("." if wanted is None else ", scaled by β.")
    yield "Achieved against target", note, _figure(panels, height=3.0)

    panels = []
    for q, phases in enumerate(phases_deg(model, study.settings)[:_MOST_MAPS]):
        shape = design.shapes[q] if design.shapes and len(phases) == model.layer_sizes[q] else None
        panels.append((f"Layer {q + 1}: {_cell_name(study, q)}", partial(plots.phase_map, phases, shape)))
    note = "settings.csv holds the values to program."
    yield (
        "Phase maps",
        note + f" The first {_MOST_MAPS} layers are shown." * (len(model.banks) > _MOST_MAPS),
        _figure(panels, height=2.3),
    )

    swept = partial(plots.over_frequency, study.wideband, tuned=model.frequencies)
    panels = [(reading.name, partial(swept, "error")), ("Gain", partial(swept, "gain"))]
    yield f"{reading.name} and gain over frequency", "With the settings held.", _figure(panels)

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
        yield "The input side", "Each input is driven alone, with every other port matched.", _figure(panels)

    rows = [(row.part, *(_decibels(value, row.incident) for value in row[1:])) for row in study.budget]
    table = _table(("Part", "Incident (dB)", "Reflected (dB)", "Lost (dB)", "Passed on (dB)"), rows)
    note = "Against the power incident on the inputs, all driven equally. Lost power is absorbed or radiated."
    yield "Power budget", note, _figure([("", partial(plots.budget, study.budget))]) + table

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
            _figure(panels),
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
            _table(("Builds at least this good (%)", reading.name, "Gain (dB)"), rows)
            + "<p>The most sensitive cells:</p>"
        )
        tables += _table(("Layer", "Element", "Error added by 1°"), worst)
        yield "Tolerance", note, _figure([("", partial(plots.builds, builds))]) + tables

    where = ", ".join(map(format_frequency, study.check.frequencies))
    note = f"{', '.join(study.check.solvers)} on the whole S matrix, at {where}: {study.check}."
    yield "Cross-check", note, _figure([("", partial(plots.crosscheck, study.check))])


def _cell_name(study: Study, layer: int) -> str:
    cell, table = study.design.model.cells[layer], study.design.spec.cells
    if isinstance(cell, Measured):
        return f"{len(cell.names)} measured states" + ", interpolated" * (cell.states is None)
    keys = table.layer.get(str(layer + 1), table).given(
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


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    head = "<tr>" + "".join(f"<th>{escape(name)}</th>" for name in header) + "</tr>" if header else ""
    lines = ("<tr>" + "".join(f"<td>{escape(str(cell))}</td>" for cell in row) + "</tr>" for row in rows)
    return f"<table>{head}{''.join(lines)}</table>"


def _figure(panels: Sequence[Panel], height: float = 3.4) -> str:
    """The panels, two to a row, as an inline image."""
    from matplotlib.figure import Figure

    rows, columns = (len(panels) + 1) // 2, min(2, len(panels))
    figure = Figure(figsize=(9.6 if columns == 2 else 6.4, height * rows), layout="constrained")
    for number, (title, draw) in enumerate(panels, 1):
        ax = figure.add_subplot(rows, columns, number)
        draw(ax=ax)
        ax.set_title(title, fontsize=11, parse_math=False)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=100)
    described = escape("; ".join(title for title, _ in panels if title) or "Plot")
    return (
        f'<img alt="{described}" src="data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}">'
    )
