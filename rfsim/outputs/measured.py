"""Settings that a measurement may belong to are never changed: it could not be made again."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

from rfsim.bench.measurement_files import is_measurement, is_simulated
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


def check_unmeasured(settings: Sequence[Path], model: Model, inputs: Collection[Path]) -> None:
    """Refuse to replace `settings`, all in one folder, if a real measurement there may belong to one.

    It may if it is named after them, or if it was saved beside them after they were written.
    """
    if not (settings := [path for path in settings if path.is_file()]):
        return
    for path in measurements_in(settings[0].parent, model, inputs):
        for own in settings:
            later = path.parent == own.parent and path.stat().st_mtime >= own.stat().st_mtime
            if (later or named_after(path, own)) and not is_simulated(path):
                raise refusal(own, path)


def refusal(settings: Path, measurement: Path) -> InputError:
    return InputError(
        f"{settings} has been measured, or may have been: the folder holds "
        f"{measurement.relative_to(settings.parent)}. Both are left as they are; choose another folder"
    )
