"""Problems for the values of a sweep's keys: from a design file, or from a model that was built in Python."""

import inspect
import os
from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from rfsim.design.loader import Loader
from rfsim.design.problem import Problem
from rfsim.design.schema.search import Search
from rfsim.errors import InputError
from rfsim.files.text import FilePath
from rfsim.models.base import Model
from rfsim.targets.base import Goal

Source = FilePath | Model | Callable[..., Model]
AnyTarget = ArrayLike | Goal | Callable[..., ArrayLike | Goal]
Variants = Callable[[Mapping[str, object]], Problem]


def variants(source: Source, target: AnyTarget | None) -> Variants:
    if isinstance(source, str | os.PathLike):
        if target is not None:
            raise InputError("a design file has its own target; change it with overrides")
        return Loader(source).load
    if target is None:
        raise InputError("give the path of a design file, or a model together with its target")
    models: dict[tuple[int, ...], Model] = {}

    def load(keys: Mapping[str, object]) -> Problem:
        search = {key: keys[key] for key in keys if key.partition(".")[0] in Search.model_fields}
        aim = {key.removeprefix("target."): keys[key] for key in keys if key.startswith("target.")}
        hardware = {key: keys[key] for key in keys if key not in search and not key.startswith("target.")}
        # Points that differ only in their target or their seed share one model.
        if (same := tuple(map(id, hardware.values()))) not in models:
            models[same] = _made(source, hardware, "model")
        weights: Any = aim.pop("weights", None)
        return Problem.of(models[same], _made(target, aim, "target"), weights, search)

    return load


def _made(given: Any, arguments: dict[str, object], name: str) -> Any:
    if not callable(given):
        if arguments:
            raise InputError(
                f"{next(iter(arguments))}: a {name} never changes. In its place, give a function that takes "
                f"this argument and makes the {name}"
            )
        return given
    try:
        inspect.signature(given).bind(**arguments)
    except TypeError as error:
        raise InputError(f"the function that makes the {name} does not fit the keys: {error}") from None
    return given(**arguments)
