"""Write a design again, on a corrected model, into a folder that needs no other file."""

import csv
import fnmatch
import json
import os
import re
import shutil
import warnings
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from rfsim.bench.calibration.embedding import FAILED, PHASELESS
from rfsim.bench.calibration.port_map import port_map_of
from rfsim.bench.plan import plan
from rfsim.bench.settings_file import write_settings
from rfsim.channels.hybrid import HYBRID_FIT
from rfsim.design.loader import Design, load_design
from rfsim.design.sources import Sources
from rfsim.errors import InputError, InputWarning
from rfsim.files.atomic import replacing
from rfsim.files.tables import write_table
from rfsim.models.base import Model
from rfsim.models.stack import Stack
from rfsim.networks.convert import make_network
from rfsim.networks.touchstone.writer import write_touchstone

_MODEL_TABLES = {"stack", "dipoles", "structure"}


def write_design(design: Design, model: Model, folder: Path, heading: str, cautions: Sequence[str]) -> None:
    """design.toml: `design` with its overrides, but with the networks and fixed cells of `model`.

    `cautions` go into the networks' comments, in place of an earlier calibration's.
    """
    tables = design.spec.model_dump(exclude_unset=True, exclude=_MODEL_TABLES)
    tables.get("cells", {}).pop("fixed", None)
    tables = _Carrier(design.origin.sources, tables, folder).moved(tables)
    if any(bank.held is not None for bank in model.banks):
        _write_fixed(model, folder / "fixed.csv")
        tables.setdefault("cells", {})["fixed"] = "fixed.csv"
    if (aperture := design.aperture) is not None:
        face = {"shape": aperture.face.shape, "pitch": aperture.face.pitch, "frequency": aperture.frequency}
        tables["input_face"] = face
    (folder / "channels").mkdir()
    name, own = (
        ("stack", _stack(model, folder, cautions))
        if isinstance(model, Stack)
        else ("structure", _structure(design, model, folder, cautions))
    )
    own |= {"z0": model.z0} | ({"shapes": design.shapes} if design.shapes else {})
    with replacing(folder / "design.toml") as file:
        file.writelines(f"# {''.join(filter(str.isprintable, line))}\n" for line in heading.splitlines())
        for title, table in ({name: own} | tables).items():
            file.write(f"\n[{title}]\n")
            file.writelines(f"{key} = {_toml(value)}\n" for key, value in table.items() if value is not None)
    _check(folder / "design.toml", model)


def _check(path: Path, model: Model) -> None:
    """A file that was carried wrongly must not pass for the calibrated design."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        again, (settings,) = load_design(path).model, plan(model, 1)
        written, meant = again.transfer(settings), model.transfer(settings)
    if written.shape != meant.shape or abs(written - meant).max() > 1e-6 * abs(meant).max():
        raise InputError("the corrected design does not read back as it was fitted, so it is not written")


def _cautioned(comments: str | None, cautions: Sequence[str]) -> str:
    kept = [
        line for line in (comments or "").splitlines() if not line.startswith((FAILED, PHASELESS, HYBRID_FIT))
    ]
    return "\n".join([*cautions, *kept])


def _stack(model: Stack, folder: Path, cautions: Sequence[str]) -> dict[str, Any]:
    def written(stem: str, network: Any) -> str:
        network.comments = _cautioned(network.comments, cautions)
        write_touchstone(network, folder / (name := f"channels/{stem}.s{network.nports}p"))
        return name

    stems = ["feed", *(f"gap{number}" for number in range(1, len(model.banks))), "probes"]
    leakage = None if model.leakage is None else written("leakage", model.leakage)
    return {"channels": list(map(written, stems, model.channels)), "inputs": model.inputs, "leakage": leakage}


def _structure(design: Design, model: Model, folder: Path, cautions: Sequence[str]) -> dict[str, Any]:
    """The ports are renumbered: the inputs, the outputs, then face by face."""
    layout, loads = port_map_of(model), []
    (whole,), order = layout.networks, np.concatenate([layout.inputs, layout.outputs, *layout.faces])
    names = whole.port_names and [whole.port_names[port] for port in order]
    s = whole.s[:, order[:, None], order]
    file = f"channels/structure.s{len(order)}p"
    write_touchstone(
        make_network(whole.f, s, model.z0, port_names=names, comments=_cautioned(whole.comments, cautions)),
        folder / file,
    )
    ends = np.cumsum([0, model.inputs, model.outputs, *map(len, layout.faces)])
    spans = iter(f"{start + 1}-{stop}" for start, stop in pairwise(ends))
    table = {"file": file, "sources": next(spans), "probes": next(spans)}
    for load in design.spec.structure.loads if design.spec.structure else ():
        own = load.given()
        own |= {key: next(spans) for key in ("ports", "front", "back") if key in own}
        loads.append(own | ({"faces": [next(spans) for _ in load.faces]} if load.faces else {}))
    return table | {"loads": loads}


def _write_fixed(model: Model, path: Path) -> None:
    """The rows of a settings file that belong to fixed cells."""
    write_settings(model, model.nearest(np.zeros(model.size)), path)
    with open(path, encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    held = [model.banks[int(row[0]) - 1].held for row in rows]
    pairs = zip(rows, held, strict=True)
    write_table(
        path, header, [r for r, own in pairs if own is not None and not np.isnan(own.flat[int(r[1]) - 1])]
    )


class _Carrier:
    """Copies each file that was read and that some text in the tables names, whatever its key.

    The copies keep their places among each other, so a glob and the states' names come out the same.
    """

    def __init__(self, sources: Sources, tables: dict[str, Any], folder: Path) -> None:
        self._sources, self._inputs = sources, folder / "inputs"
        named = {text: found for text in _texts(tables) if (found := self._named(text))}
        homes = [os.path.abspath(base) for base, _, _ in named.values()]
        # Files on several drives share no root.
        self._root = os.path.commonpath(homes) if len({Path(home).anchor for home in homes}) == 1 else None
        self._new = {}
        for text, (base, rest, files) in named.items():
            self._new[text] = (self._place(base) / rest).relative_to(folder).as_posix()
            for file in files:
                self._place(file).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, self._place(file))

    def moved(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: self.moved(item) for key, item in value.items()}
        if isinstance(value, list):
            return [self.moved(item) for item in value]
        return self._new.get(value, value) if isinstance(value, str) else value

    def _named(self, text: str) -> tuple[Path, str, list[Path]] | None:
        """The folder that `text` starts in, the name or pattern from there, and the files."""
        sources = self._sources
        if (path := sources.find(text)).resolve() in sources.paths:
            return path.parent, path.name, [path]
        base, *rest = sources.folder, *Path(sources.portable(text)).parts
        while len(rest) > 1 and (base / rest[0]).is_dir():
            base /= rest.pop(0)
        pattern = "/".join(rest).lower().replace("**/", "*")
        found = (sources.folder / name for name in sources.checksums)
        files = [
            file
            for file in found
            if file.is_relative_to(base)
            and (len(rest) > 1 or file.parent == base)
            and fnmatch.fnmatchcase(file.relative_to(base).as_posix().lower(), pattern)
            and ".." not in file.relative_to(base).parts
        ]
        return (base, "/".join(rest), files) if len(files) > 1 else None

    def _place(self, path: Path) -> Path:
        whole = os.path.abspath(path)
        return self._inputs / (
            os.path.relpath(whole, self._root) if self._root else re.sub(r"^\W+|:", "", whole)
        )


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


def _toml(value: Any) -> str:
    """JSON's strings, numbers and truth values are also TOML's."""
    if isinstance(value, dict):
        pairs = (
            f"{key if key.isascii() and key.isidentifier() else _toml(key)} = {_toml(item)}"
            for key, item in value.items()
            if item is not None
        )
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)
