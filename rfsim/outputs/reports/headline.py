"""The closing table of a command, which also opens the report."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from rfsim.channels.chain import FIT_LINES
from rfsim.design.problem import Problem
from rfsim.errors import plural
from rfsim.networks.frequency import format_band, format_frequency
from rfsim.provenance import Provenance, decibels
from rfsim.studies.study import Study

LOOSE = "This ceiling is loose, so even the best setting may lie well below it"


def verdict(study: Study) -> str:
    """Whether the numbers can be built from, in a sentence or two."""
    reading, result = study.tuned.reading, study.result
    figures = f"{reading.name} {reading.text(study.tuned.score)}"
    if not reading.is_gain:
        figures += f", at a gain of {study.tuned.gain_db:.1f} dB"
    figures += " (only relative)." if study.design.model.gain_is_relative else "."
    if (model_error := study.design.model.provenance.model_error) is not None:
        figures += f" That is on the model, whose own error is {model_error:.1e} ({decibels(model_error)})."
    if study.may_oscillate:
        loop_gain = f"The loop gain is {study.tuned.loop_gain:.3f}."
        return f"These settings may oscillate: do not use these numbers. {loop_gain}"
    if not study.check.passed:
        return "The solvers disagree: do not use these numbers."
    if cautions := study.design.cautions:
        return " ".join([*cautions, figures])
    if study.interrupted:
        return f"Tuning was interrupted; this is the best so far. {figures}"
    if study.ceiling is not None:
        best = "That is the best possible"
        figures += f" {best if study.is_best_possible else f'No setting can give more than {study.ceiling}'}"
        figures += "." if study.design.model.provenance.calibration is None else " on the model."
    if result is None:
        return f"Evaluated and cross-checked. {figures}"
    if not result.holds_margin:
        return f"Tuning fell short of the stability margin. {figures}"
    if not result.holds_limits:
        return f"Tuning fell short of the nulls or the sidelobe level asked for. {figures}"
    if not result.holds_floor:
        return f"Tuning fell short of the return loss asked for. {figures}"
    if result.unchecked:
        return f"Tuned and cross-checked; {result.optimum_in_words}. {figures}"
    return f"{'Tuned and cross-checked' if result.converged else 'Tuning fell short'}. {figures}"


def headline(study: Study) -> Iterator[tuple[str, str]]:
    design, check, result = study.design, study.check, study.result
    model, options, points = design.model, design.options, len(design.model.frequencies)
    inputs, outputs = plural(model.inputs, "input"), plural(model.outputs, "output")
    sizes = f"{inputs}, {layers_in_words(design)}, {outputs if model.outputs else 'the far field'}"
    coupling = f"{model.coupling} coupling"
    if model.provenance.floquet and model.provenance.calibration is None:
        coupling = "Floquet cells, which are an approximation"
    yield "Model", f"{sizes}; {coupling}"
    yield "Frequency", format_band(*model.frequencies[[0, -1]]) + (f", {points} points" if points > 1 else "")
    if design.geometry is not None:
        yield from _dimensions(design.geometry["faces"])
        for horn in design.geometry.get("horns", []):
            place = f"azimuth {horn['azimuth_deg']:g}°, elevation {horn['elevation_deg']:g}°"
            file = f", from the co-polar field of {horn['pattern']}," if "pattern" in horn else ""
            yield (
                horn["name"].capitalize(),
                f"a horn of {horn['gain_dbi']:.4g} dBi{file} at {_length(horn['distance_mm'])}, {place}",
            )
    for line in model.remarks:
        if line.startswith(FIT_LINES):
            name, text = line.split(":", 1)
            yield name, text.strip()

    reading = design.target.reading
    shown, figures = reading.text, {reading.name: reading.text(study.tuned.score)}
    if result is not None:
        if result.expected is not None:
            score, spread = result.expected
            figures["Expected"] = (
                f"{shown(score)} ± {spread:.1g} at {options.phase_noise_deg:g}° of phase noise"
            )
        bounded = result.expected_error if options.maximize_gain and result.expected else result.error
        if study.tolerance is not None and bounded is not None:
            outcome = (
                f"{'meets' if bounded <= study.tolerance else 'MISSES'} the tolerance of {study.tolerance:g}"
            )
        elif study.beam is not None and study.beam.limits and result.converged:
            outcome = "with the limits below"
        else:
            outcome = result.optimum_in_words
        if model.provenance.calibration is not None:
            outcome += " on the model"
        figures[list(figures)[-1 if options.maximize_gain else 0]] += f" ({outcome})"
    yield from figures.items()
    if study.ceiling is not None or study.no_ceiling:
        yield "Ceiling", _ceiling(study)
    if study.beam is not None:
        yield from study.beam.rows()
    if model.provenance.calibration is not None:
        yield "Model error", _calibration(model.provenance)
    if study.direct is not None:
        yield (
            "The board" if study.beam is not None and model.require_radiation().in_front else "Direct path",
            f"{shown(study.direct)} alone, with every cell a matched load",
        )
    relative = ", only relative: the feed is an ideal source" * model.gain_is_relative
    if not reading.is_gain:
        yield "Gain", f"{study.tuned.gain_db:.2f} dB{relative}"
    if study.leaves_gain:
        yield "", "The channels could pass far more power: set maximize_gain = true in [optimize]"
    yield from _input_side(study)
    yield from _stability(study)
    yield "Cross-check", str(check)
    if result is not None:
        text = f"start {result.start + 1} of {result.start_count}, {plural(result.iterations, 'iteration')}"
        yield "Tuning", f"{text}; INTERRUPTED" if study.interrupted else text
    if (builds := study.builds) is not None:
        text = f"median {shown(builds.score(50))}, and 95 % of the draws reach {shown(builds.score(95))}"
        share, limit = builds.yield_fraction, shown(reading.bound(builds.limit or 0))
        if builds.oscillating_fraction is not None:
            text += f"; {builds.oscillating_fraction:.1%} may oscillate"
        yield "Monte Carlo", text + ("" if share is None else f"; yield {share:.1%} at {limit} or better")
    if (cut := study.isolation) is not None:
        errors = f"{shown(cut[f'{reading.key}_whole'])} uncut, {shown(cut[f'{reading.key}_cut'])} cut"
        yield (
            "Layer isolation",
            f"cutting to a stack changes the transfer matrix by {cut['transfer_change']:.1%}; {errors}",
        )


def _ceiling(study: Study) -> str:
    if (ceiling := study.ceiling) is None:
        return f"None: {study.no_ceiling}"
    met = ceiling.is_met_by(study.tuned.score)
    text = "Reached: no setting can give more" if met else f"No setting can give more than {ceiling}"
    if study.design.model.provenance.calibration is not None:
        text += " on the model"
    if met:
        return text
    if study.design.options.floor or study.tuned.loop_gains or (study.beam is not None and study.beam.limits):
        return f"{text}. The limits below are left out of that, and may cost some of it"
    return f"{text}. {LOOSE}" if ceiling.loose else text


def layers_in_words(design: Problem) -> str:
    """Such as "3 layers of 6×4 elements", or "2 layers of 8 and 10 elements"."""
    counts = design.model.layer_sizes
    sizes = (
        ["×".join(map(str, shape)) for shape in design.shapes] if design.shapes else list(map(str, counts))
    )
    if len(set(sizes)) == 1:
        listed = sizes[0]
    elif len(sizes) <= 4:
        listed = f"{', '.join(sizes[:-1])} and {sizes[-1]}"
    else:
        listed = f"{sizes[counts.index(min(counts))]} to {sizes[counts.index(max(counts))]}"
    return f"{plural(len(counts), 'layer')} of {listed} {'element' if max(counts) == 1 else 'elements'}"


def _dimensions(faces: Sequence[dict[str, Any]]) -> Iterator[tuple[str, str]]:
    """A row for the sources, for each run of equal layers, and for the probes."""

    def by(values: Sequence[float]) -> str:
        return " × ".join(_digits(value) for value in values)

    def size(face: dict[str, Any]) -> tuple[str, str]:
        text = f"{by(face['shape'])} elements, {by(face['size_mm'])} mm, pitch {by(face['pitch_mm'])} mm"
        if "board" in face:
            text += f", in the middle of {by(face['board'])}"
        return face["name"].split()[0], text

    for (kind, text), group in groupby(faces, size):
        run = list(group)
        word = "spacing" if "spacing_mm" in run[0] else "distance"
        if gaps := [_digits(face[f"{word}_mm"]) for face in run if face[f"{word}_mm"] is not None]:
            text += f"; {word} {', '.join(gaps if len(set(gaps)) > 1 else gaps[:1])} mm"
        first, last = run[0]["name"], run[-1]["name"]
        yield (
            first.capitalize()
            if first == last
            else f"Layers {first.removeprefix(kind)[1:]} to {last.split()[1]}",
            text,
        )


def _digits(value: float) -> str:
    return f"{value:.4g}" if value < 1000 else f"{value:.0f}"


def _calibration(known: Provenance) -> str:
    """How far the hardware may be from a calibrated model, and so from every figure of the design."""
    data = "SIMULATED measurements" if known.simulated else "measurements"
    verdict = "FAILED" if known.calibration == "failed" else known.calibration
    if known.model_error is None:
        return f"not known for these networks. The calibration on {data} was rated {verdict}"
    return (
        f"{known.model_error:.1e} ({decibels(known.model_error)}) on held-out {data}: {verdict}. "
        "Expect H to be at least that far off until it is trimmed"
    )


def _stability(study: Study) -> Iterator[tuple[str, str]]:
    if not (gains := study.tuned.loop_gains):
        return
    worst, options = max(gains, key=gains.__getitem__), study.design.options
    meets = "meets" if gains[worst] <= options.loop_limit else "MISSES"
    outcome = "MAY OSCILLATE" if study.may_oscillate else f"{meets} the margin of {options.margin_db:g} dB"
    where = f"{plural(len(gains), 'point')}, {format_band(min(gains), max(gains))}"
    yield "Loop gain", f"{gains[worst]:.3f} at {format_frequency(worst)} ({outcome})"
    yield "", f"Only the frequencies of the data are checked: {where}"
    if study.design.target.counts_noise:
        yield "Noise", "The rate leaves out an amplifier's own noise"


def _input_side(study: Study) -> Iterator[tuple[str, str]]:
    if study.inputs is None:
        return
    floor = study.design.options.floor
    rows = (
        ("Return loss", study.inputs.return_loss_db, floor),
        ("Input isolation", study.inputs.isolation_db, None),
    )
    for name, values, own_floor in rows:
        if (worst := study.worst(values)) is not None:
            text = f"{worst.min():.1f} dB" + f" or more, lowest at input {worst.argmin() + 1}" * (
                len(worst) > 1
            )
            if own_floor is not None:
                text += f" ({own_floor.verdict(worst.min())})"
            yield name, text


def _length(millimetres: float) -> str:
    return f"{millimetres:.5g} mm" if millimetres < 1000 else f"{millimetres / 1000:.7g} m"
