"""The numbers behind the figures, as CSV files."""

from dataclasses import astuple, fields, replace

import numpy as np
from cases import IDEAL, MISMATCHED, Case

from rfsim.files.tables import write_table

KEYS = [field.name for field in fields(Case)]


def write_results(runs, path):
    """A row for each case that was tuned, and one for each ideal design on the full model."""
    header = ["method", "starts", "cap", "mean", "p10", "median", "p90", "best"]
    header += ["converged", "capped", "median_iterations"]
    rows = []
    for case, point in runs.points.items():
        steps = np.array([start.iterations for start in runs.results(case)])
        for shown in [case, replace(case, model=MISMATCHED)] if case.model == IDEAL else [case]:
            errors = runs.errors(shown)
            converged = int((errors <= point.design.spec.optimize.tolerance).sum())
            effort = runs.method, runs.starts, runs.iterations
            counts = converged, runs.capped(case), float(np.median(steps))
            rows.append([*astuple(shown), *effort, *_spread(errors), float(errors.min()), *counts])
    write_table(path, KEYS + header, sorted(rows))


def write_curves(runs, path):
    """The error against the iteration for each case: every one at first, then 100 to a decade."""
    rows = []
    for case in runs.points:
        histories = runs.histories(case)
        last = histories.shape[1] - 1
        steps = {0, last, *np.round(10 ** np.arange(0, np.log10(max(last, 1)), 0.01)).astype(int).tolist()}
        rows += [[*astuple(case), step, *_spread(histories[:, step])] for step in steps]
    write_table(path, [*KEYS, "iteration", "mean", "p10", "median", "p90"], sorted(rows))


def _spread(errors):
    return [float(errors.mean()), *np.percentile(errors, (10, 50, 90)).tolist()]
