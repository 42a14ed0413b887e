"""Write a design again, on a corrected model or with a new fit, into a folder that needs no other file."""

import csv
import fnmatch
import os
import re
import shutil
import warnings
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from rfsim.bench.data.settings_file import write_settings
from rfsim.bench.plan import plan
from rfsim.channels.chain import FIT_LINES
from rfsim.design.loader import Design, load_design
from rfsim.design.sources import Sources
from rfsim.design.state_file import write_states
from rfsim.design.toml_text import toml_value
from rfsim.errors import InputError, InputWarning, warn
from rfsim.files.atomic import replacing
from rfsim.files.tables import write_table
from rfsim.models.base import Model
from rfsim.models.port_map import PortMap
from rfsim.networks.convert import make_network
from rfsim.networks.touchstone.writer import write_touchstone
from rfsim.patterns.sphere import Grid
from rfsim.patterns.writer import write_fields
from rfsim.radiation.embedded import on_grid


def write_design(design: Design, model: Model, folder: Path, heading: str) -> None:
    """design.toml: `design` with its overrides, but with the networks and the cells of `model`."""
    tables = design.spec.model_dump(exclude_unset=True, exclude={"stack", "structure", "black_box"})
    geometry = "" if design.spec.geometry is None else design.spec.geometry.key
    drawing, networks = tables.pop(geometry, {}), list[str]()
    for key in ("fixed", "correction"):
        tables.get("cells", {}).pop(key, None)
    (folder / "channels").mkdir()
    name, own = (
        ("stack", _stack(model, folder))
        if model.chained
        else ("structure", _structure(design, model, folder))
    )
    if geometry and model.radiation is not None:
        # The far field needs the geometry, so the networks only take the place of its computed channels.
        tables, networks = (
            {geometry: drawing | {"calibrated": None}} | tables,
            own.get("channels") or [own["file"]],
        )
        name, own = "stack", {"leakage": own.get("leakage"), "z0": model.z0}
    else:
        own |= {"z0": model.z0} | ({"shapes": design.shapes} if design.shapes else {})
    if model.radiation is not None and (cause := model.without_far_field):
        warn(cause)
        tables["target"] = _without_beam(tables["target"])
    elif design.spec.patterns is not None:
        patterns = _patterns(model, design.sources.patterns(design.spec.patterns).grid, folder)
        if model.chained:
            own["channels"][-1] = {"file": own["channels"][-1], "patterns": patterns}
        else:
            own["patterns"] = patterns
    if fixed := any(bank.held is not None for bank in model.banks):
        _write_fixed(model, folder / "fixed.csv")

    corrected = write_states(model, folder / "states.json")

    def write(tables: dict[str, Any]) -> None:
        if corrected:
            tables.setdefault("cells", {})["correction"] = "states.json"
        if fixed:
            tables.setdefault("cells", {})["fixed"] = "fixed.csv"
        if networks:
            tables[geometry]["calibrated"] = networks
        elif (aperture := design.aperture) is not None:
            face = {"shape": aperture.face.shape, "pitch": aperture.face.pitch}
            tables["input_face"] = face | {"frequency": aperture.frequency}
        _write_tables({name: own} | tables, folder, heading)
        _check(folder / "design.toml", model)

    _with_inputs(design, tables, folder, write)


def write_fitted_design(design: Design, fit: dict[str, Any], folder: Path, heading: str) -> None:
    """design.toml: `design` with its overrides, and with the table `fit`, whose file stands in `folder`."""

    own = design.spec.model_dump(exclude_unset=True, exclude_none=True)
    hz = own["patches"]["frequency"]

    def write(tables: dict[str, Any]) -> None:
        tables["patches"] |= {"frequency": f"{hz / 1e9:.15g} GHz", "fit": fit}
        _write_tables({"patches": tables["patches"]} | tables, folder, heading)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)
            load_design(folder / "design.toml")

    _with_inputs(design, own, folder, write)


def _write_tables(tables: dict[str, Any], folder: Path, heading: str) -> None:
    with replacing(folder / "design.toml") as file:
        file.writelines(f"# {''.join(filter(str.isprintable, line))}\n" for line in heading.splitlines())
        for title, table in tables.items():
            file.write(f"\n[{title}]\n")
            file.writelines(
                f"{key} = {toml_value(item)}\n" for key, item in table.items() if item is not None
            )


def _with_inputs(
    design: Design, tables: dict[str, Any], folder: Path, write: Callable[[dict[str, Any]], None]
) -> None:
    """Copy the files that `tables` name into `folder`, and `write` the tables that name the copies."""
    inputs = _Inputs(design.sources, tables)
    try:
        write(inputs.copied_to(folder))
    except (InputError, OSError):
        # The fit is worth more than a folder that can be moved.
        shutil.rmtree(folder / "inputs", ignore_errors=True)
        write(inputs.left_in_place())
        warn("the design's other files could not be copied, so the new design reads them where they are")


def _without_beam(target: dict[str, Any]) -> dict[str, Any]:
    """A beam becomes the most power at the probes."""
    if target["kind"] != "beam":
        return target
    kept = ("excitations", "plane_waves", "frequency", "band", "points", "weights")
    return {"kind": "power"} | {key: value for key, value in target.items() if key in kept}


def _check(path: Path, model: Model) -> None:
    """A file that was carried wrongly must not pass for the calibrated design."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        again, (settings,) = load_design(path).model, plan(model, 1)
        pairs = [(again, model)]
        if not model.without_far_field:
            ahead = model.require_radiation().ahead
            pairs.append((again.towards(ahead), model.towards(ahead)))
        transfers = [[one.transfer(settings) for one in pair] for pair in pairs]
    for written, meant in transfers:
        if written.shape != meant.shape or abs(written - meant).max() > 1e-6 * abs(meant).max():
            raise InputError("the corrected design does not read back as it was fitted, so it is not written")


def _fitted(comments: str | None) -> str:
    """Without the figure that compares the networks with a full-wave run, which no longer holds."""
    return "\n".join(line for line in (comments or "").splitlines() if not line.startswith(FIT_LINES))


def _stack(model: Model, folder: Path) -> dict[str, Any]:
    def written(stem: str, network: Any) -> str:
        network.comments = _fitted(network.comments)
        write_touchstone(network, folder / (name := f"channels/{stem}.s{network.nports}p"))
        return name

    stems = ["feed", *(f"gap{number}" for number in range(1, len(model.banks))), "probes"]
    ports = PortMap(model)
    past = make_network(model.frequencies, ports.leakage, model.z0, comments=model.provenance.written(""))
    leakage = written("leakage", past) if ports.leakage.any() else None
    return {"channels": list(map(written, stems, ports.networks)), "inputs": model.inputs, "leakage": leakage}


def _structure(design: Design, model: Model, folder: Path) -> dict[str, Any]:
    """The ports are renumbered: the inputs, the outputs, then face by face."""
    layout, loads = PortMap(model), list[dict[str, Any]]()
    (whole,), order = layout.networks, layout.by_face
    names = whole.port_names and [whole.port_names[port] for port in order]
    s = whole.s[:, order[:, None], order]
    file = f"channels/structure.s{len(order)}p"
    write_touchstone(
        make_network(whole.f, s, model.z0, port_names=names, comments=_fitted(whole.comments)),
        folder / file,
    )
    ends = np.cumsum([0, model.inputs, model.outputs, *map(len, layout.faces)])
    spans = iter(f"{start + 1}-{stop}" for start, stop in pairwise(ends))
    table = {"file": file, "sources": next(spans), "probes": next(spans)}
    if design.spec.structure is None:
        # A black box and a reflecting surface each have one layer of reflectors.
        loads.append({"kind": "diagonal", "ports": next(spans)})
    for load in design.spec.structure.loads if design.spec.structure else ():
        own = load.given()
        own |= {key: next(spans) for key in ("ports", "front", "back") if key in own}
        loads.append(own | ({"faces": [next(spans) for _ in load.faces]} if load.faces else {}))
    return table | {"loads": loads}


def _patterns(model: Model, grid: Grid, folder: Path) -> dict[str, Any]:
    """The corrected pattern of each port that radiates, numbered as the networks are written."""
    numbering = model.numbering
    if model.chained:
        ports, inputs = np.arange(model.banks[-1].elements), 0
    else:
        # The radiation lists the tunable ports cell by cell, and then the inputs.
        ports, inputs = (
            np.argsort(numbering.by_face)[np.r_[numbering.ends : numbering.size, : model.inputs]],
            model.inputs,
        )
    count, radiation = len(ports) - inputs, model.require_radiation()
    waves = np.eye(count + model.inputs, len(ports), dtype=complex)
    fields = {
        hz: on_grid(radiation.far_field(waves[:count], waves[count:], hz).along, grid)
        for hz in model.frequencies.tolist()
    }
    radiating = [column for column in np.argsort(ports) if any(one[column].any() for one in fields.values())]
    (folder / "patterns").mkdir()
    for column in radiating:
        path = folder / f"patterns/port_{ports[column] + 1}.ffs"
        write_fields(path, grid, {hz: one[column] for hz, one in fields.items()})
    return {"files": "patterns/port_*.ffs", "ports": (ports[radiating] + 1).tolist()}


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


class _Inputs:
    """Each file that was read and that some text in the tables names, whatever its key."""

    def __init__(self, sources: Sources, tables: dict[str, Any]) -> None:
        self._sources, self._tables = sources, tables
        self._found = {text: found for text in _texts(tables) if (found := self._named(text))}
        # A reference or a fixture may be named from the folder of the states. Its text stays as it is.
        names = {Path(sources.portable(text)).name.lower() for text in _texts(tables)}
        read = [sources.folder / name for name in sources.checksums]
        self._files = [file for _, _, files in self._found.values() for file in files]
        self._files += [file for file in read if file.name.lower() in names]

    def left_in_place(self) -> dict[str, Any]:
        """The tables, with each file named by its whole path."""
        whole = {text: Path(os.path.abspath(base), rest) for text, (base, rest, _) in self._found.items()}
        return _renamed(self._tables, whole)

    def copied_to(self, folder: Path) -> dict[str, Any]:
        """Copy the files into inputs/, and give the tables that name the copies.

        The copies keep their places among each other, so a glob and the states' names come out the same.
        """
        homes = [base for base, _, _ in self._found.values()] + [file.parent for file in self._files]
        roots = list(map(os.path.abspath, homes))
        # Files on several drives share no root.
        root = os.path.commonpath(roots) if len({Path(home).anchor for home in roots}) == 1 else None

        def place(path: Path) -> Path:
            whole = os.path.abspath(path)
            return Path("inputs", os.path.relpath(whole, root) if root else re.sub(r"^\W+|:", "", whole))

        for file in self._files:
            (folder / place(file)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, folder / place(file))
        return _renamed(
            self._tables, {text: place(base) / rest for text, (base, rest, _) in self._found.items()}
        )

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
        return (base, "/".join(rest), files) if files and re.search(r"[*?[]", pattern) else None


def _renamed(value: Any, names: dict[str, Path]) -> Any:
    if isinstance(value, dict):
        return {key: _renamed(item, names) for key, item in value.items()}
    if isinstance(value, list):
        return [_renamed(item, names) for item in value]
    return names[value].as_posix() if isinstance(value, str) and value in names else value


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
