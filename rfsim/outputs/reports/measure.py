"""A run on the bench for people: its headline, and report.html."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from rfsim.bench.trimming.trim import Trim, Trimmer
from rfsim.outputs.reports.calibration import calibration_headline, calibration_sections
from rfsim.outputs.reports.page import banner, figure, page, table, warned
from rfsim.studies.bench_run import Run

_STOPPED = {
    "tolerance": "the tolerance is met",
    "noise": "further steps would follow the noise",
    "no better step": "the model sees no better step",
    "steps": "it has made all its steps; a larger --steps with --resume goes on",
}


def run_headline(run: Run) -> list[tuple[str, str]]:
    (_, verdict), *rest = calibration_headline(run.design, run.calibration, run.names)
    rows = [("Calibration", verdict), *rest]
    if (trimmer := run.trimmer) is None or (best := run.best) is None:
        return rows
    rows += [
        ("Trim", f"from {best.reading.text(best.scores[0])}, until {_STOPPED[run.stopped]}"),
        ("Best settings", f"{_figures(run, best)}, in {run.last}"),
    ]
    if best.loop_gain is not None:
        rows.append(("Loop gain", f"{best.loop_gain:.3f} on the calibrated model"))
    if trimmer.floor and (return_loss := trimmer.return_losses_db[best.best]) is not None:
        rows.append(("Return loss", f"{return_loss:.1f} dB, which {trimmer.floor.verdict(return_loss)}"))
    return [
        *rows,
        *(("Caution", caution) for caution in _cautions(run, trimmer, best)),
        ("Hardware", "left at these settings, which are in settings.csv"),
    ]


def run_html(run: Run, warnings: Sequence[str]) -> str:
    found, trims = run.calibration, []
    if (trimmer := run.trimmer) is None or (best := run.best) is None:
        top = banner(f"The calibration failed, so nothing was tuned: {found.problem}.", False)
    else:
        cautions = [f"{caution[0].upper()}{caution[1:]}." for caution in _cautions(run, trimmer, best)]
        doubtful = bool(cautions) or found.model.provenance.simulated
        top = banner(" ".join([f"{_figures(run, best)}.", *cautions]), run.passed, doubtful)
        trims = [
            "<h2>Trim</h2><p>Each measurement after tuning. A dotted line marks a change of the bench.</p>",
            figure([("", partial(_history, best))], height=2.8),
        ]
    parts = [
        top,
        table((), run_headline(run)),
        warned(warnings),
        *trims,
        *calibration_sections(run.design, found, run.names),
    ]
    return page(f"rfsim measure: {run.design.name}", parts)


def _figures(run: Run, best: Trim) -> str:
    how = "as simulated" if run.calibration.model.provenance.simulated else "as measured"
    gain = "" if np.isclose(best.score, best.gain_db) else f", at a gain of {best.gain_db:.1f} dB"
    return f"{best.reading.name} {best.reading.text(best.score)}{gain}, {how}"


def _cautions(run: Run, trimmer: Trimmer, best: Trim) -> list[str]:
    tolerance, cautions = run.design.options.tolerance, []
    if not run.passed:
        cautions.append("the settings MAY OSCILLATE, so do not use these numbers")
    if not trimmer.complete:
        cautions.append("the figures are partly the model's, since the measurements lack phases or entries")
    if 0 <= run.design.target.goal(tolerance) < best.error:
        cautions.append(f"the settings miss the tolerance of {tolerance:g}")
    if not best.holds_floor:
        cautions.append("the settings miss the return loss asked for")
    if best.changes:
        cautions.append("the bench changed during the trim, so the calibrated model no longer describes it")
    return cautions


def _history(best: Trim, ax: Any) -> None:
    numbers = np.arange(1, len(best.scores) + 1)
    ax.plot(numbers, best.scores, "o-")
    for change in best.changes:
        ax.axvline(change + 0.5, color="0.3", linestyle=":", linewidth=1)
    if np.array_equal(best.scores, best.history) and best.scores.min() > 0:
        ax.set_yscale("log")
    ax.set(xlabel="Measurement", ylabel=best.reading.label, xticks=numbers[:: 1 + len(numbers) // 12])
    ax.grid(alpha=0.3)
