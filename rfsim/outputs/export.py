"""The files that `run`, `evaluate` and `channels` write."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Literal

from rfsim.bench.calibration.port_map import port_map_of
from rfsim.bench.codes import has_codes
from rfsim.bench.settings_file import write_settings
from rfsim.design.problem import Problem
from rfsim.errors import warn
from rfsim.files.atomic import write_text
from rfsim.files.tables import write_table
from rfsim.models.base import Model
from rfsim.models.stack import Stack
from rfsim.networks.touchstone.writer import write_touchstone
from rfsim.outputs.bundle import Bundle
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
    if _layers_are_small(model) if layers is None else layers:
        for number, bank in enumerate(model.banks, 1):
            files[f"layers/layer{number}.s{bank.ports.size}p"] = partial(layer, number)
    if tuned:
        files["history.csv"] = _write_history
    files["report.html"] = lambda study, path: write_text(path, report_html(study, warnings, read))
    return Bundle("run", design, folder, files, read, "settings.csv")


def _layers_are_small(model: Model) -> bool:
    if not model.coupled:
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


def export_structure(model: Model, folder: Path, inputs: Collection[Path]) -> str:
    """Write a reflecting surface as one network, and give the table of a design that reads it."""
    (network,), ends = port_map_of(model).networks, model.inputs + model.outputs
    with publishing(folder, inputs) as draft:
        write_touchstone(network, draft / (name := f"surface.s{network.nports}p"))
    return (
        f'[structure]\nfile = "{name}"\nsources = "1-{model.inputs}"\nprobes = "{model.inputs + 1}-{ends}"\n'
        f'loads = [{{ kind = "diagonal", ports = "{ends + 1}-{network.nports}" }}]\n'
        f"shapes = {model.shapes}\nz0 = {model.z0}"
    )


def export_channels(stack: Stack, folder: Path, inputs: Collection[Path]) -> list[str]:
    """Write each distinct channel once, and give the file of each channel in order."""
    stack.check_matrices("writing Touchstone files")
    feed, *gaps, probes = stack.channels
    first: dict[int, int] = {}
    numbers = [first.setdefault(id(gap), number) for number, gap in enumerate(gaps, 1)]
    stems = ["feed", *(f"gap{number}" if len(first) > 1 else "gap" for number in numbers), "probes"]
    files = [
        (f"{stem}.s{channel.nports}p", channel)
        for stem, channel in zip(stems, [feed, *gaps, probes], strict=True)
    ]
    with publishing(folder, inputs) as draft:
        for name, channel in dict(files).items():
            write_touchstone(channel, draft / name)
    return [name for name, _ in files]
