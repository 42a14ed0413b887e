"""Settings that a measurement may belong to are never changed: it could not be made again."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import product
from pathlib import Path

from rfsim.bench.data.measurement_files import is_measurement, is_simulated
from rfsim.errors import InputError
from rfsim.models.base import Model
from rfsim.outputs.ownership import RECORD, SUMMARY, Ownership

_DIGITS = re.compile(r"\d{1,9}")


def measurements_in(folder: Path, model: Model, inputs: Collection[Path]) -> list[Path]:
    """The files that could be measurements of `model`, in `folder` and the folders right below it.

    A plan's simulated measurements count, but no other output of rfsim's. Nor do measurements below that
    have their own settings beside them.
    """
    ownership, found = Ownership(folder), []
    for path in sorted(folder.glob("[!.]*")):
        if not path.is_dir():
            found.append(path)
        elif not (path / SUMMARY).exists() and not (path / RECORD).exists():
            below = sorted(path.glob("[!.]*"))
            settings = [
                one for one in below if one.suffix.lower() == ".csv" and not is_measurement(one, model)
            ]
            found += [one for one in below if not any(named_after(one, own) for own in settings)]
    return [
        path
        for path in found
        if is_measurement(path, model)
        and path.resolve() not in inputs
        and (path.stem.isdecimal() or not ownership.owns(path))
    ]


def named_after(measurement: Path, settings: Path) -> bool:
    """Whether a person could have named the one after the other: 0001_vna.s4p or m1.s4p after 0001.csv."""
    name, stem = measurement.name.lower(), settings.stem.lower()
    if stem in name and re.search(rf"(?<![a-z0-9]){re.escape(stem)}(?![a-z0-9])", name):
        return True
    return _number(stem) is not None and _number(stem) == _number(name.partition(".")[0])


def _number(name: str) -> int | None:
    return int(match[0]) if (match := _DIGITS.search(name)) else None


def _saved_later(measurement: Path, settings: Path) -> bool:
    return measurement.parent == settings.parent and measurement.stat().st_mtime >= settings.stat().st_mtime


def check_unmeasured(
    settings: Iterable[Path],
    measurements: Sequence[Path],
    may_belong: Callable[[Path, Path], bool] = _saved_later,
    *,
    simulated: bool = False,
    remedy: str = "choose another folder",
) -> None:
    """Refuse to write `settings` if one of the `measurements` may belong to them, old or new.

    One that is named after them does. `may_belong` judges any other. With `simulated`, rehearsals count too.
    """
    for path, measured in product(settings, measurements):
        suspect = named_after(measured, path) or (path.is_file() and may_belong(measured, path))
        if not suspect or (is_simulated(measured) and not simulated):
            continue
        if not path.is_file():
            raise InputError(
                f"{measured} would pass for a measurement of the new {path.name}, but rfsim cannot know "
                f"which settings it was made with. It is left as it is; {remedy}"
            )
        raise InputError(
            f"{path} has been measured, or may have been: the folder holds "
            f"{measured.relative_to(path.parent)}. Both are left as they are; {remedy}"
        )
