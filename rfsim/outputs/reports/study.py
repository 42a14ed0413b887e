"""report.html: one page that needs no other file."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from html import escape
from pathlib import Path

import numpy as np

from rfsim.analysis import plots
from rfsim.analysis.drawing import SCHEMATIC, state_phases
from rfsim.bench.data.settings_file import phases_deg
from rfsim.cells.measured import Measured
from rfsim.networks.frequency import format_band, format_frequency
from rfsim.outputs.reports.beams import far_field_sections
from rfsim.outputs.reports.headline import headline, layers_in_words, verdict
from rfsim.outputs.reports.page import Panel, banner, figure, maps, page, table, warned
from rfsim.studies.study import PERCENTILES, Study
from rfsim.studies.sweep import shown

_MOST_MAPS = 60
_STAGES = {
    "lm": "Levenberg–Marquardt",
    "lbfgs": "L-BFGS",
    "descent": "gradient descent",
    "stability": "lowering the loop gain",
    "gain": "raising the gain",
    "fixing": "rounding cells to their states",
}
_CELL_KEYS = {
    "bits": "{}-bit",
    "loss_db": "{:g} dB loss",
    "return_loss_db": "{:g} dB return loss",
    "range_deg": "{0[0]:g}° to {0[1]:g}°",
    "group": "groups of {}",
}


Section = tuple[str, str, str]
"""A heading, a note in plain text, and HTML."""


def report_html(study: Study, warnings: Sequence[str], given: Iterable[Path] = ()) -> str:
    """`given` is the settings file that was read, if any."""
    design = study.design
    passed = study.passed and not study.interrupted and design.model.provenance.calibration != "failed"
    drawing = partial(plots.stack, design.model, study.settings, design.shapes)
    parts = [
        banner(verdict(study), passed, bool(design.cautions)),
        figure([(SCHEMATIC, drawing)], height=3.3, columns=1),
        table((), [*headline(study), *_files(study, given)]),
        warned(warnings),
    ]
    for section in (
        far_field_sections,
        _tuning,
        _achieved,
        _settings,
        _over_frequency,
        _power,
        _plane_waves,
        _builds,
        _check,
    ):
        parts += [f"<h2>{heading}</h2><p>{escape(note)}</p>{body}" for heading, note, body in section(study)]
    band = format_band(*design.model.frequencies[[0, -1]])
    return page(f"{design.name}: {layers_in_words(design)} at {band}", parts)


def _files(study: Study, given: Iterable[Path]) -> Iterator[tuple[str, str]]:
    design = study.design
    changes = ", ".join(f"{key} = {shown(value)}" for key, value in design.overrides.items())
    if design.name in design.checksums:
        yield "Design", design.name + f", with {changes}" * bool(changes)
    if read := [name for name in design.checksums if name != design.name]:
        yield (
            "Files read",
            ", ".join(read[:12]) + f" and {len(read) - 12} more, which summary.json lists" * (len(read) > 12),
        )
    source = "".join(f", {'tuned from' if study.result else 'as given in'} {path.name}" for path in given)
    yield "Settings", f"settings.csv{source}"


def _tuning(study: Study) -> Iterator[Section]:
    if (result := study.result) is not None and result.iterations:
        panels: list[Panel] = [("Convergence", partial(plots.convergence, result, tolerance=study.tolerance))]
        if len(result.tradeoff) > 1:
            panels.append(("Gain against error", partial(plots.tradeoff, result)))
        stages = ", ".join(_STAGES.get(stage, stage) for stage in result.stages)
        yield "Convergence", f"The best start went through these stages: {stages}.", figure(panels)


def _achieved(study: Study) -> Iterator[Section]:
    model, target = study.design.model, study.design.target
    achieved = study.tuned.achieved[model.middle]
    at = f"At {format_frequency(model.frequencies[model.middle])}"
    if streams := study.tuned.streams:
        columns = (100 * streams["power"], streams["sinr_db"], streams["rate"])
        cells = np.char.mod("%.2f", np.stack(columns, axis=-1)[model.middle])
        cells[streams["power"][model.middle] == 0, 1] = "off"
        header = ("Stream", "Share of the power (%)", "SINR (dB)", "Rate (bit/s/Hz)")
        yield "Streams", f"{at}.", table(header, [(k, *row) for k, row in enumerate(cells, 1)])
    if achieved.size == 1 or target.reading.is_gain:
        return
    if (wanted := target.wanted) is None:
        yield (
            "Transfer matrix",
            f"{at}.",
            figure([("Magnitude", partial(plots.matrix, achieved, "db"))], height=3.0),
        )
        return
    # Only what varies is worth a picture: a DFT's magnitudes do not, nor a real positive matrix's phases.
    sizes, counted = abs(wanted), 1 if target.mask is None else target.mask > 0
    varies = {"magnitude": np.ptp(sizes) > 1e-6 * sizes.max(), "phase": abs(np.angle(wanted)).max() > 1e-6}
    varies = {"magnitude": np.True_} if target.match == "magnitude" else varies
    miss = partial(plots.matrix, (achieved - wanted) * counted, "db", peak=np.sqrt(np.mean(sizes**2)))
    images = [
        figure(
            [
                (f"Target: {part}", partial(plots.matrix, wanted, part, peak=sizes.max())),  # type: ignore[arg-type]
                (f"Achieved: {part}", partial(plots.matrix, achieved, part, peak=sizes.max())),  # type: ignore[arg-type]
                *[("Difference", miss)] * (not number),
            ],
            height=2.7,
            columns=3,
        )
        for number, part in enumerate([part for part in varies if varies[part]] or ["phase"])
    ]
    free = " and the free phases" * (target.match != "complex")
    note = f"{at}, after the scale factor β{free}. In the difference, 0 dB is the RMS entry of the target."
    yield (
        "Achieved against target",
        note + " Entries that the mask leaves out show no difference." * (target.mask is not None),
        "".join(images),
    )


def _settings(study: Study) -> Iterator[Section]:
    design, model = study.design, study.design.model
    panels, shapes, lone = list[Panel](), list[Sequence[int]](), list[tuple[str, str]]()
    pitches = {face["name"]: face["pitch_mm"] for face in (design.geometry or {}).get("faces", ())}
    for q, phases in enumerate(phases_deg(model, study.settings)[:_MOST_MAPS]):
        shape = design.shapes[q] if design.shapes and len(phases) == model.layer_sizes[q] else None
        title = f"Layer {q + 1}: {_cell_name(study, q)}"
        if len(phases) == 1:
            lone.append((title, f"{phases[0]:.2f}°"))
            continue
        states = state_phases(model.cells[q], model.frequencies[model.middle])
        pitch = pitches.get(f"layer {q + 1}")
        panels.append((title, partial(plots.phase_map, phases, shape, states_deg=states, pitch_mm=pitch)))
        shapes.append(shape or plots.map_shape(len(phases)))
    note = "The values to program are in settings.csv."
    if len(model.banks) > _MOST_MAPS:
        note += f" The first {_MOST_MAPS} layers are shown."
    yield "Phase maps", note, maps(panels, shapes) + table((), lone)


def _over_frequency(study: Study) -> Iterator[Section]:
    name, several = study.tuned.reading.name, len(study.wideband.frequencies) > 1
    if several:
        swept = partial(plots.over_frequency, study.wideband, tuned=study.design.model.frequencies)
        panels: list[Panel] = [(name, partial(swept, "error")), ("Gain", partial(swept, "gain"))]
        if study.tuned.reading.is_gain:
            panels.pop()
        yield (
            f"{name}{' and gain' if len(panels) > 1 else ''} over frequency",
            "The settings are the same at every frequency.",
            figure(panels),
        )
    if len(gains := study.tuned.loop_gains) > 1:
        hz, levels = np.array(list(gains)), 20 * np.log10(np.maximum(list(gains.values()), 1e-5))
        drawn = partial(plots.by_input, hz, levels[:, None], floor=-study.design.options.margin_db)
        note = "From 0 dB the design may oscillate. The dashed line is the stability margin."
        yield "Loop gain over frequency", note, figure([("Loop gain", drawn)])
    if (side := study.inputs) is not None and side.return_loss_db.size > 1:
        each, floor = partial(plots.by_input, side.frequencies), study.design.options.return_loss_db
        panels = [("Return loss", partial(each, side.return_loss_db, floor=floor, legend=False))]
        if side.isolation_db is not None:
            panels.append(("Isolation from the other inputs", partial(each, side.isolation_db)))
        yield (
            "Return loss and isolation",
            "Each input is driven alone, with every other port matched.",
            figure(panels),
        )


def _power(study: Study) -> Iterator[Section]:
    if not study.budget:
        return
    design = study.design
    header = (
        "Part",
        "Own reflection (%)",
        "Incident (dB)",
        "Returning (dB)",
        "Absorbed or radiated (dB)",
        "Passed on (dB)",
    )
    rows = [
        (row.part, f"{100 * row.own_reflection:.1f}", *(_decibels(power, row.incident) for power in row[1:]))
        for row in study.budget
    ]
    note = (
        "A part's own reflection is the share of the arriving power that it reflects with its far side "
        f"matched, at {format_frequency(design.model.frequencies[design.model.middle])}. "
        "Returning power includes what later parts send back, which can add to that reflection or cancel it. "
        "All inputs are driven equally, and 0 dB is their total power."
    )
    if study.tuned.loop_gains:
        note += " A negative loss is power that amplifiers add."
    if np.any(design.model.core(0).leaked):
        note += " Leakage passes none of the parts, and counts only in the whole."
    bars: list[Panel] = [
        ("Where reflections arise", partial(plots.budget, study.budget, "reflection")),
        ("Where the input power goes", partial(plots.budget, study.budget, "loss")),
    ]
    # A structure is one network, so only its loads are parts, and what they reflect says nothing.
    pictured = design.model.chained
    chart = figure(bars, height=3.6, columns=2 if len(rows) < 12 else 1) if pictured else ""
    yield "Power budget", note, chart + table(header, rows)


def _plane_waves(study: Study) -> Iterator[Section]:
    design, target = study.design, study.design.target.at(study.design.model.frequencies[0])
    if (face := design.face) is not None and face.size > 1 and design.model.outputs:
        plain = all(part is None for part in (target.excitations, target.filter, target.mask))
        ideal = target.wanted if plain and target.match == "complex" else None
        panels: list[Panel] = [
            (f"{other} = 0", partial(plots.scan, design.model, study.settings, face, angle, ideal=ideal))  # type: ignore[arg-type]
            for angle, other, count in zip(("theta", "phi"), "φθ", face.shape, strict=True)
            if count > 1
        ]
        note = "Each probe has its own colour." + " The target is dashed." * (ideal is not None)
        yield "Response to plane waves", note, figure(panels)


def _builds(study: Study) -> Iterator[Section]:
    if (builds := study.builds) is None or (asked := study.design.monte_carlo) is None:
        return
    note = (
        f"{asked.draws} draws, with an RMS phase error of {asked.phase_deg:g}°, an RMS spread of loss of "
        f"{asked.loss_db:g} dB, and a probability of {asked.stuck:.2%} that a cell is stuck."
    )
    reading = builds.reading
    rows = [
        (p, reading.text(builds.score(p)), f"{np.percentile(builds.gains_db, 100 - p):.2f}")
        for p in PERCENTILES
    ]
    worst = [(q, k, f"{value:.2e}") for q, k, value in builds.sensitivities[:10]]
    parts = [
        figure([("", partial(plots.builds, builds))] * bool(np.ptp(builds.scores))),
        table(("Draws at least this good (%)", reading.name, "Gain (dB)"), rows),
        "<p>These cells are the most sensitive to a phase error:</p>",
        table(("Layer", "Element", "Error added by 1°"), worst),
    ]
    yield "Monte Carlo", note, "".join(parts)


def _check(study: Study) -> Iterator[Section]:
    check = study.check
    rows = [(f"{a} against {b}", *(f"{value:.1e}" for value in own)) for (a, b), own in check.pairs.items()]
    note = (
        f"The solvers are: {', '.join(check.solvers)}. They were compared at {len(check.frequencies)} of "
        f"{len(study.network.f)} frequency points. The table gives their relative differences, which must "
        f"stay below {check.tolerance:g}. The largest is in {check.where}."
    )
    yield "Cross-check", note, table(("Solvers", *map(format_frequency, check.frequencies)), rows)


def _cell_name(study: Study, layer: int) -> str:
    cell, keys = study.design.model.cells[layer].nominal, study.design.cell_keys(layer)
    if isinstance(cell, Measured):
        kind = "circuit" if "circuit" in keys else "measured"
        return f"{len(cell.names)} {kind} states" + ", interpolated" * (cell.states is None)
    words = [text.format(keys[key]) for key, text in _CELL_KEYS.items() if key in keys]
    if not cell.cyclic:
        words.append("delay line")
    lines = [", ".join(words[first : first + 2]) for first in range(0, len(words), 2)]
    return "\n".join(lines) or type(cell).__name__.lower()


def _decibels(power: float, scale: float) -> str:
    if abs(power) <= 1e-12 * scale:
        return "none"
    return f"{10 * np.log10(abs(power)):.1f}" + " (negative)" * (power < 0)
