"""The files that `run`, `evaluate` and `channels` write."""

import json
from collections.abc import Callable, Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Literal

from rfsim.analysis.pattern import Pattern
from rfsim.bench.data.codes import has_codes
from rfsim.bench.data.settings_file import write_settings
from rfsim.design.problem import Problem
from rfsim.errors import warn
from rfsim.files.atomic import write_text
from rfsim.files.tables import write_table
from rfsim.models.base import Model
from rfsim.networks.touchstone.writer import write_touchstone
from rfsim.outputs.bundle import Bundle
from rfsim.outputs.far_field import far_field_files
from rfsim.outputs.folder import publishing
from rfsim.outputs.reports.study import report_html
from rfsim.studies.beams import PATTERN_FILE
from rfsim.studies.study import Study

LAYER_BYTES = 100e6


def study_files(
    design: Problem,
    folder: Path,
    warnings: Sequence[str],
    *,
    tuned: bool,
    layers: bool | None,
    given: Path | None = None,
    plots: str | None = None,
) -> Bundle[Study]:
    """`layers` says whether to write each layer; None writes them unless they would be very large.

    `given` is the settings file that was read, if any. It is never replaced.
    """
    model, read = design.wideband, [given.resolve()] if given else []

    def settings(form: Literal["table", "matrix", "word"], study: Study, path: Path) -> None:
        write_settings(design.model, study.settings, path, shapes=design.shapes, form=form)

    def layer(number: int, study: Study, path: Path) -> None:
        write_touchstone(study.design.wideband.layer(number, study.settings), path)

    files: dict[str, Callable[[Study, Path], object]] = {
        f"sim.s{model.inputs + model.outputs}p": lambda study, path: write_touchstone(study.network, path),
        "settings.csv": partial(settings, "table"),
    }
    if has_codes(model):
        files |= {"codes.csv": partial(settings, "matrix"), "word.txt": partial(settings, "word")}
    files = {name: writer for name, writer in files.items() if (folder / name).resolve() not in read}
    if model.without_far_field is None:
        files[PATTERN_FILE] = lambda study, path: study.beam.write(path) if study.beam else None
        if not model.require_radiation().in_front:
            drives = design.target.at(float(design.model.frequencies[design.model.middle])).excitations
            beams = model.inputs if drives is None else drives.shape[1]
            files |= far_field_files(beams, _pattern_of)
    if _layers_are_small(model) if layers is None else layers:
        for number, bank in enumerate(model.banks, 1):
            files[f"layers/layer{number}.s{bank.ports.size}p"] = partial(layer, number)
    if tuned:
        files["history.csv"] = _write_history
    files["report.html"] = lambda study, path: write_text(path, report_html(study, warnings, read))
    return Bundle("run", design, folder, files, read, "settings.csv", plots=plots)


def _pattern_of(study: Study) -> Pattern:
    assert study.beam is not None
    return study.beam.pattern


def _layers_are_small(model: Model) -> bool:
    if model.provenance.floquet and not model.coupled:
        return False
    # An entry takes about 9 characters where it is zero, and 42 inside a cell.
    size = len(model.frequencies) * sum(
        b.ports.size * (9 * b.ports.size + 33 * b.cell.ports) for b in model.banks
    )
    if size > LAYER_BYTES:
        remedy = "; --layers writes it" * model.has_matrices
        warn(f"layers/ is left out, since it would take about {size / 1e6:,.0f} MB{remedy}")
    return size <= LAYER_BYTES


def _write_history(study: Study, path: Path) -> None:
    assert study.result is not None
    columns = dict.fromkeys(["error", study.result.reading.key])
    rows = (
        (start.start + 1, step, *figures[: len(columns)])
        for start in study.result.starts or [study.result]
        for step, figures in enumerate(zip(start.history, start.scores, strict=True))
    )
    write_table(path, ["start", "iteration", *columns], rows)


def export_channels(model: Model, folder: Path, inputs: Collection[Path]) -> str:
    """Write each distinct fixed network once, and give the table of a design that reads them."""
    model.check_matrices("writing Touchstone files")
    networks, ends = model.networks(), model.inputs + model.outputs
    first: dict[int, int] = {}
    numbers = [first.setdefault(id(gap), number) for number, gap in enumerate(networks[1:-1], 1)]
    gaps = [f"gap{number}" if len(first) > 1 else "gap" for number in numbers]
    stems = ["feed", *gaps, "probes" if model.outputs else "face"] if model.chained else ["surface"]
    names = [f"{stem}.s{network.nports}p" for stem, network in zip(stems, networks, strict=True)]
    with publishing(folder, inputs) as draft:
        for name, network in dict(zip(names, networks, strict=True)).items():
            write_touchstone(network, draft / name)
    lines = ["[stack]", f"channels = {json.dumps(names)}", f"inputs = {model.inputs}"]
    if not model.chained:
        lines = ["[structure]", f'file = "{names[0]}"', f'sources = "1-{model.inputs}"']
        lines += [f'probes = "{model.inputs + 1}-{ends}"'] if model.outputs else []
        lines += [f'loads = [{{ kind = "diagonal", ports = "{ends + 1}-{networks[0].nports}" }}]']
        lines += [f"shapes = {model.shapes}"]
    if not model.outputs:
        lines += [f"# The ports of {names[-1]} radiate. These files hold no far field and no output."]
    return "\n".join([*lines, f"z0 = {model.z0}"])
