"""The commands' output folder, for a model that was built and tuned in Python."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rfsim.bench.trimming.trim import Trim
from rfsim.cells.banks import require_model
from rfsim.design.problem import Problem
from rfsim.errors import InputError, recording, warn
from rfsim.files.text import FilePath
from rfsim.models.base import Model
from rfsim.outputs.export import study_files
from rfsim.outputs.folder import claimed
from rfsim.outputs.ownership import SUMMARY
from rfsim.outputs.reports.headline import verdict
from rfsim.runs.pool import Pool
from rfsim.studies.study import Study
from rfsim.targets.base import Goal
from rfsim.targets.matrix import as_target
from rfsim.tuning.evaluation import evaluate
from rfsim.tuning.result import Result


def export(
    model: Model,
    target: ArrayLike | Goal,
    result: Result | ArrayLike,
    folder: FilePath,
    *,
    weights: ArrayLike | None = None,
    shapes: Sequence[Sequence[int]] | None = None,
    wideband: Model | None = None,
    layers: bool | None = None,
    monte_carlo: Mapping[str, float] | None = None,
    plots: str | None = None,
) -> dict[str, Any]:
    """Cross-check a `result`, or plain settings, and write the folder of `rfsim run`. Gives its summary.

    `shapes` are the (ny, nz) of each layer. `wideband` is the same model at more frequencies, for sim.sNp
    and the report. `layers` says whether to write layers/; by default, unless it would pass 100 MB.
    `target` and `weights` are those that were given to `optimize`. Files of your own in `folder` stay.
    `monte_carlo` adds a study of random errors, by the keys of [monte_carlo], as in {"phase_deg": 3}.
    `plots` may be "pdf" or "svg", to save each plot of the report in plots/ too.

        summary = rfsim.export(stack, theta, rfsim.optimize(stack, theta), "out")
    """
    with recording() as warnings, claimed(Path(folder)):
        # A trim's figures are the hardware's, so only its settings are taken.
        tuned = result if isinstance(result, Result) and not isinstance(result, Trim) else None
        found = evaluate(model, target, result, weights=weights)
        if tuned is not None and not np.isclose(found.score, tuned.score, rtol=1e-6, atol=1e-12):
            raise InputError(
                "the result is of another model, target or weights; to judge it on these, pass its settings"
            )
        if wideband is not None:
            require_model(wideband)
            if wideband.size != model.size:
                raise InputError(f"wideband has {wideband.size} settings, but the model has {model.size}")
            wideband = wideband.at(np.union1d(wideband.frequencies, model.frequencies))
            aimed = as_target(target).aimed
            own, theirs = (aimed(one).transfer(result) for one in (model, wideband.at(model.frequencies)))
            if own.shape != theirs.shape or abs(own - theirs).max() > 1e-8 * abs(own).max():
                raise InputError(
                    "wideband must be the same model at more frequencies, but its transfer differs"
                )
        problem = Problem.of(
            model, target, weights, {} if monte_carlo is None else {"monte_carlo": monte_carlo}
        )
        problem = replace(
            problem, wideband=wideband or model, shapes=model.banks.shaped(shapes) or model.shapes
        )
        if tuned is not None:
            problem = replace(problem, options=tuned.options, starts=tuned.start_count)
        files = study_files(
            problem, Path(folder), warnings, tuned=tuned is not None, layers=layers, plots=plots
        )
        files.check()
        study = Study.of(
            problem, model.banks.checked(result), tuned, Pool(), bool(tuned and "interrupted" in tuned.stages)
        )
        if not study.check.passed:
            warn(f"{verdict(study)} The cross-check {study.check}")
        files.write(study, study.summary(), warnings)
        return json.loads(Path(folder, SUMMARY).read_bytes())
