"""The files that `run`, `evaluate` and `channels` write."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Literal

from rfsim.bench.calibration.port_map import port_map_of
from rfsim.bench.codes import has_codes
from rfsim.bench.settings_file import write_settings
from rfsim.design.problem import Problem
from rfsim.errors import naming, warn
from rfsim.files.atomic import replacing
from rfsim.files.tables import write_table
from rfsim.files.text import opened
from rfsim.models.base import Model
from rfsim.models.stack import Stack
from rfsim.networks.touchstone.writer import write_touchstone
from rfsim.outputs.beam_study import PATTERN_FILE
from rfsim.outputs.folder import publishing, write_summary
from rfsim.outputs.measured import check_unmeasured
from rfsim.outputs.ownership import RECORD, SUMMARY, Ownership
from rfsim.outputs.report import report_html
from rfsim.outputs.study import Study

LAYER_BYTES = 100e6


def _code_files(model: Model) -> dict[str, Literal["matrix", "word"]]:
    """The settings of discrete cells, in the forms that controllers hold."""
    return {"codes.csv": "matrix", "word.txt": "word"} if has_codes(model) else {}


def check_folder(problem: Problem, folder: Path, given: Collection[Path]) -> None:
    """Refuse, before any tuning, a folder where `export_study` would replace what it must not."""
    inputs, settings = problem.files | set(given), folder / "settings.csv"
    names = [SUMMARY, "report.html", f"sim.s{problem.model.inputs + problem.model.outputs}p"]
    names += [PATTERN_FILE] * (problem.model.without_far_field is None)
    names += [name for name in _code_files(problem.model) if (folder / name).resolve() not in given]
    ownership = Ownership(folder, inputs)
    ownership.check_names(*names)
    if settings.resolve() not in given:
        ownership.check_names(settings.name)
        check_unmeasured([settings], problem.model, inputs)


def export_study(
    study: Study, folder: Path, layers: bool | None, warnings: Sequence[str], given: dict[Path, str]
) -> None:
    """`layers` says whether to write each layer; None writes them unless they would be very large.

    `given` is the settings file that was read, if any, with its checksum. It is never replaced.
    """
    design, model = study.design, study.design.wideband
    if layers is None and not model.coupled:
        layers = False
    elif layers is None:
        # An entry takes about 9 characters where it is zero, and 42 inside a cell.
        size = len(model.frequencies) * sum(
            b.ports.size * (9 * b.ports.size + 33 * b.cell.ports) for b in model.banks
        )
        if not (layers := size <= LAYER_BYTES):
            remedy = "; --layers writes it" * model.has_matrices
            warn(f"layers/ is left out, since it would take about {size / 1e6:,.0f} MB{remedy}")
    # A measurement may have been saved while the design was tuned.
    check_folder(design, folder, given)
    with publishing(folder, design.files | set(given)) as draft:
        write_touchstone(study.network, draft / f"sim.s{study.network.nports}p")
        if (folder / "settings.csv").resolve() not in given:
            write_settings(design.model, study.settings, draft / "settings.csv", shapes=design.shapes)
        for name, form in _code_files(model).items():
            if (folder / name).resolve() not in given:
                write_settings(design.model, study.settings, draft / name, shapes=design.shapes, form=form)
        if study.beam is not None:
            study.beam.write(draft)
        if layers:
            (draft / "layers").mkdir()
            for number in range(1, len(model.banks) + 1):
                layer = model.layer(number, study.settings)
                write_touchstone(layer, draft / "layers" / f"layer{number}.s{layer.nports}p")
        if study.result is not None:
            columns = dict.fromkeys(["error", study.result.reading.key])
            rows = (
                (start.start + 1, step, *figures[: len(columns)])
                for start in study.result.starts or [study.result]
                for step, figures in enumerate(zip(start.history, start.scores, strict=True))
            )
            write_table(draft / "history.csv", ["start", "iteration", *columns], rows)
        summary = study.summary()
        summary["checksums"] |= {path.name: digest for path, digest in given.items()}
        with replacing(draft / "report.html") as file:
            file.write(report_html(study, warnings, given))
        write_summary(draft, summary | {"warnings": list(warnings)})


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
    with publishing(folder, inputs, recognises=_is_unrecorded_channel) as draft:
        for name, channel in dict(files).items():
            write_touchstone(channel, draft / name)
    return [name for name, _ in files]


def _is_unrecorded_channel(path: Path) -> bool:
    """Before folders had a record, a channel from a geometry was known only by its first comment."""
    if (path.parent / RECORD).exists():
        return False
    with naming(path), opened(path, 2**62) as file:
        first = file.readline(2000)
    return first.startswith(b"! ") and b" Lengths are in wavelengths at " in first
