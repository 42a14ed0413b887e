"""The files that `run`, `evaluate` and `channels` write."""

from collections.abc import Collection, Sequence
from pathlib import Path

from rfsim.bench.settings_file import write_settings
from rfsim.design.problem import Problem
from rfsim.errors import warn
from rfsim.files.atomic import replacing
from rfsim.files.tables import write_table
from rfsim.models.stack import Stack
from rfsim.networks.touchstone.writer import write_touchstone
from rfsim.outputs.folder import publishing, write_summary
from rfsim.outputs.measured import check_unmeasured
from rfsim.outputs.ownership import SUMMARY, Ownership
from rfsim.outputs.report import report_html
from rfsim.outputs.study import Study

LAYER_BYTES = 100e6


def check_folder(problem: Problem, folder: Path, given: Collection[Path]) -> None:
    """Refuse, before any tuning, a folder where `export_study` would replace what it must not."""
    inputs, settings = problem.files | set(given), folder / "settings.csv"
    names = [SUMMARY, "report.html", f"sim.s{problem.model.inputs + problem.model.outputs}p"]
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
    if layers is None:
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
