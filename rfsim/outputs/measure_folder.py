"""The files that `measure` writes beside its measurements and its calibration."""

from collections.abc import Sequence
from pathlib import Path

from rfsim.bench.data.settings_file import write_settings
from rfsim.design.loader import Design
from rfsim.files.atomic import write_text
from rfsim.outputs.bench_folders import write_history
from rfsim.outputs.bundle import Bundle
from rfsim.outputs.reports.measure import run_html
from rfsim.studies.bench_run import Run

CALIBRATED = "calibrated"


def run_files(
    design: Design, folder: Path, bench: Path, warnings: Sequence[str], plots: str | None
) -> Bundle[Run]:
    def settings(run: Run, path: Path) -> None:
        if run.best is not None:
            write_settings(run.calibration.model, run.best.settings, path, shapes=design.shapes)

    def history(run: Run, path: Path) -> None:
        if run.trimmer is not None:
            write_history(run.trimmer, path)

    def report(run: Run, path: Path) -> None:
        write_text(path, run_html(run, warnings))

    files = {"settings.csv": settings, "history.csv": history, "report.html": report}
    return Bundle("measure", design, folder, files, [bench] if bench.is_file() else [], plots=plots)
