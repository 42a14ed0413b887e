"""The commands' output folder, for a model that was built and tuned in Python."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rfsim.bench.trimming.trim import Trim
from rfsim.design.loader import Design, Origin
from rfsim.design.schema.document import DesignFile
from rfsim.design.schema.search import Optimize
from rfsim.design.sources import Sources
from rfsim.errors import InputError, recording, warn
from rfsim.files.text import FilePath
from rfsim.models.base import Model
from rfsim.outputs.export import export_study
from rfsim.outputs.folder import SUMMARY, claimed
from rfsim.outputs.headline import verdict
from rfsim.outputs.study import Study
from rfsim.runs.pool import Pool
from rfsim.targets.base import Observer
from rfsim.targets.fit import as_target
from rfsim.tuning.evaluation import evaluate
from rfsim.tuning.objective import require_model
from rfsim.tuning.result import Result


def export(
    model: Model,
    target: ArrayLike | Observer,
    result: Result | ArrayLike,
    folder: FilePath,
    *,
    weights: ArrayLike | None = None,
    shapes: Sequence[Sequence[int]] | None = None,
    wideband: Model | None = None,
    layers: bool | None = None,
) -> dict[str, Any]:
    """Cross-check a `result`, or plain settings, and write the folder of `rfsim run`. Gives its summary.

    `shapes` are the (ny, nz) of each layer. `wideband` is the same model at more frequencies, for sim.sNp
    and the report. `layers` says whether to write layers/; by default, unless it would pass 100 MB.
    """
    with recording() as warnings, claimed(Path(folder)):
        # A trim's figures are the hardware's, so only its settings are taken.
        tuned = result if isinstance(result, Result) and not isinstance(result, Trim) else None
        found = evaluate(
            model, target, given := result.settings if isinstance(result, Result) else result, weights=weights
        )
        if tuned is not None and not np.isclose(found.score, tuned.score, rtol=1e-6, atol=1e-12):
            raise InputError(
                "the result is of another model, target or weights; to judge it on these, pass its settings"
            )
        if wideband is not None:
            require_model(wideband)
            if wideband.size != model.size:
                raise InputError(f"wideband has {wideband.size} settings, but the model has {model.size}")
            wideband = wideband.at(np.union1d(wideband.frequencies, model.frequencies))
            own, theirs = model.transfer(given), wideband.at(model.frequencies).transfer(given)
            if own.shape != theirs.shape or abs(own - theirs).max() > 1e-8 * abs(own).max():
                raise InputError(
                    "wideband must be the same model at more frequencies, but its transfer differs"
                )
        options = {} if tuned is None else asdict(tuned.options) | {"starts": max(1, len(tuned.starts))}
        spec = DesignFile.model_construct(optimize=Optimize.model_validate(options))
        design = Design(
            model,
            wideband or model,
            as_target(target),
            None if weights is None else np.ravel(weights).tolist(),
            Origin(Path(Path(folder).resolve().name), "", spec, {}, Sources(Path())),
            None,
            None,
            model.banks.shaped(shapes),
        )
        study = Study.of(
            design, model.banks.checked(given), tuned, Pool(), bool(tuned and "interrupted" in tuned.stages)
        )
        if not study.check.passed:
            warn(f"{verdict(study)} The cross-check {study.check}")
        export_study(study, Path(folder), layers, warnings, {})
        return json.loads(Path(folder, SUMMARY).read_bytes())
