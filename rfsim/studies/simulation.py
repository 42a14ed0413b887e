"""Which boards of a design go to the field solver, and what its result says of the design."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import skrf

from rfsim.arrays import Floats
from rfsim.channels.boards import MAX_FIT_PORTS
from rfsim.design.loader import Design, load_design
from rfsim.design.reading import read_design_file
from rfsim.design.schema.patches import FitTable, PatchesTable
from rfsim.elements.patches.element import Patches
from rfsim.errors import InputError, naming, warn
from rfsim.fullwave.boards import LIGHT_MM_PER_S, Board, Boards
from rfsim.fullwave.mesh import MESHES, mesh_of
from rfsim.fullwave.model import Model
from rfsim.geometry.face_pair import FacePair
from rfsim.geometry.lengths import millimetres, wavelengths
from rfsim.models.port_map import on_networks
from rfsim.networks.align import locate
from rfsim.networks.convert import make_network, renormalized
from rfsim.runs.pool import Pool
from rfsim.tuning.evaluation import Evaluation, evaluate
from rfsim.tuning.optimize import run_job
from rfsim.tuning.result import Result
from rfsim.tuning.trace import Progress

# As shares of the design frequency: between two points, and from it to each end of the narrowest band.
_STEP, _REACH = 0.005, 0.04
_CLEAR_OF_CUT_OFF = 0.06
"""As a share of the frequency. Nearer to a cut-off, the fields between two boards die away slowly."""
_USUAL_HEIGHT = 0.7
"""In wavelengths: an electrical height of the guide that is equally far from its first two cut-offs."""
_MISPLACED = 0.003


@dataclass(frozen=True, eq=False)
class Request:
    """Two facing boards of a design's patch, on the mesh called `mesh`."""

    design: Design
    table: PatchesTable
    pair: FacePair
    mesh: str

    @classmethod
    def for_fit(
        cls, path: Path, overrides: Mapping[str, object], shape: tuple[int, int], mesh: str
    ) -> "Request":
        """Small boards with the first layer's pitch. The design's own `fit` is not read: it is replaced."""
        if min(shape) < 2:
            raise InputError("--shape must be at least 2x2: the fit needs the coupling along both y and z")
        _patches_of(path, overrides)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*the patches are not fitted")
            design = load_design(path, {**overrides, "patches.fit": None})
        design, table = replace(design, overrides=overrides), design.spec.patches
        assert table is not None
        layout, element = table.layout(), table.element(design.sources.network)
        gaps = sorted((pair for pair in layout.pairs if pair.distance), key=lambda pair: pair.kind != "gap")
        scales = _points(table.frequency, design.wideband.frequencies) / table.frequency
        spacing = _quiet_spacing(element, [pair.far.distance for pair in gaps], scales, table.frequency)
        face = replace(layout.layers[0], shape=shape, distance=spacing)
        pair = FacePair("the small boards", "gap", face, face)
        with naming(path):
            element.check([pair], np.ones(1), table.frequency)
        return cls(design, table, pair, mesh)

    @classmethod
    def for_gap(cls, path: Path, overrides: Mapping[str, object], number: int, mesh: str) -> "Request":
        """The gap between the layers `number` and `number` + 1."""
        table = _patches_of(path, overrides)
        with naming(path):
            gaps = [pair for pair in table.layout().pairs if pair.kind == "gap"]
        if not 1 <= number <= len(gaps):
            has = f"its gaps are 1 to {len(gaps)}" if gaps else "it has one layer, and so no gap"
            raise InputError(
                f"--gap {number}: gap N lies between the layers N and N + 1 of {path}, and {has}"
            )
        return cls(load_design(path, overrides), table, gaps[number - 1], mesh)

    @cached_property
    def model(self) -> Model:
        hz, element = self.table.frequency, self.table.element(self.design.sources.network)
        if self.pair.ports > MAX_FIT_PORTS:
            raise InputError(f"these boards have {self.pair.ports:,} ports, and the limit is {MAX_FIT_PORTS}")
        boards = boards_of(element, self.pair, hz)
        if element.probe_diameter is None:
            warn(
                f"patches.probe_diameter is not given, so the probes are {boards.probe_diameter:.3g} mm "
                "across. Give your own: it sets the patch's reactance"
            )
        if boards.probe_diameter > (boards.length - 2 * abs(boards.feed)) * (1 + 1e-6):
            raise InputError("such a probe reaches past the patch's edge: give probe_diameter, or move feed")
        f_hz = _points(hz, self.design.wideband.frequencies)
        mesh = mesh_of(boards, MESHES[self.mesh], max(hz, 0.9 * f_hz[-1]))
        if mesh.misplaced > _MISPLACED:
            warn(
                f"one mesh cannot follow both boards exactly: an edge or a probe is off by "
                f"{100 * mesh.misplaced:.1f} % of the patch's side. A finer mesh makes that less"
            )
        return Model(boards, mesh, f_hz)

    @property
    def file_name(self) -> str:
        boards = self.model.boards
        shapes = dict.fromkeys("{}x{}".format(*face.shape) for face in boards.faces)
        return f"gap_{'_'.join(shapes)}_{boards.spacing:.4g}mm.s{boards.ports}p"

    @property
    def description(self) -> str:
        boards = self.model.boards
        near, far = ("{} × {}".format(*face.shape) for face in boards.faces)
        shapes = near if near == far else f"{near} and {far}"
        return f"Two boards of {shapes} patches, with ground planes {boards.spacing:.6g} mm apart"

    @property
    def fit(self) -> dict[str, Any]:
        """The design file's table that names the result."""
        boards = self.model.boards
        return {
            "file": self.file_name,
            "shape": list(boards.faces[0].shape),
            "spacing": f"{boards.spacing:.10g} mm",
            "pitch": [f"{step:.10g} mm" for step in boards.faces[0].pitch],
        }

    def fitted(self, network: skrf.Network) -> dict[str, Any]:
        """What summary.json says of the fit to `network`. A poor fit gets its usual warning."""
        hz, scales = self.table.frequency, self.design.wideband.frequencies / self.table.frequency
        element = self.table.model_copy(update={"fit": FitTable(**self.fit)}).element(lambda _: network)
        element.notes([self.pair], scales, hz, self.design.model.z0)
        return element.facts(scales, hz)

    def compared(
        self, network: skrf.Network, pool: Pool, progress: Callable[[Progress], object]
    ) -> dict[str, Any]:
        """How far the model is from the simulated gap, and what that does to the tuned design."""
        design, model = self.design, self.design.model
        points = [locate(network.f, hz) for hz in model.frequencies]
        s = renormalized(network, model.z0).s[points]
        gaps = [pair for pair in self.table.layout().pairs if pair.kind == "gap"]
        equal = [number for number, pair in enumerate(gaps, 1) if pair == self.pair]
        networks = list(model.networks())
        wrong, split = networks[equal[0]].s - s, self.pair.split
        for number in equal:
            networks[number] = make_network(model.frequencies, s, model.z0)
        simulated = replace(design, model=on_networks(model, networks))
        tuned = run_job(design.job(), pool, None, progress)
        results: dict[str, Evaluation | Result] = {
            "on_the_model": tuned,
            "on_the_simulated_gap": evaluate(
                simulated.model, design.target, tuned.settings, weights=design.weights
            ),
            "tuned_again": run_job(simulated.job(tuned.settings), pool, None, progress),
        }
        return {
            "frequencies_hz": model.frequencies,
            "s21_error": _norms(wrong[:, split:, :split]) / _norms(s[:, split:, :split]),
            "s_error": _norms(wrong) / _norms(s),
            "gaps": equal,
            "tuned": {name: {"score": one.score, "gain_db": one.gain_db} for name, one in results.items()},
        }


def boards_of(element: Patches, pair: FacePair, hz: float) -> Boards:
    """The faces of `pair` in millimetres."""
    *sizes, thickness, permittivity = element.drawing
    width, length, feed, probe, thickness = (
        millimetres(size, hz) for size in np.real([*sizes, element.probe, thickness])
    )
    return Boards(
        hz,
        width,
        length,
        feed,
        probe,
        thickness,
        permittivity.real,
        abs(permittivity.imag) / permittivity.real,
        tuple(Board(f.shape, (millimetres(f.pitch[0], hz), millimetres(f.pitch[1], hz))) for f in pair.faces),
        None if pair.distance is None else millimetres(pair.distance, hz),
    )


def _patches_of(path: Path, overrides: Mapping[str, object]) -> PatchesTable:
    table = read_design_file(path, overrides).patches
    if table is None:
        raise InputError(f"{path} has no [patches], and only printed boards can be simulated")
    if table.calibrated is not None:
        raise InputError(f"{path} is calibrated; simulate the design that it was made from")
    return table


def _points(hz: float, needed: Floats) -> Floats:
    """Even steps that cover the `needed` frequencies and a band round `hz`, with the needed among them."""
    low, high = min(needed.min() / hz - 1, -_REACH), max(needed.max() / hz - 1, _REACH)
    steps = np.arange(np.floor(low / _STEP + 1e-6), np.ceil(high / _STEP - 1e-6) + 1)
    even = np.round(hz * (1 + _STEP * steps), 3)
    return np.union1d(even, [point for point in needed if locate(even, point) is None])


def _quiet_spacing(element: Patches, spacings: list[float], scales: Floats, hz: float) -> float:
    """The first of the design's `spacings` that keeps the band clear of cut-offs, or else a usual one."""

    def height(spacing: float, scale: float) -> float:
        boards = element.drawing.substrate(scale).as_air() / np.pi
        return (spacing - 2 * element.drawing.thickness) * scale + boards

    ends = scales[0] * (1 - _CLEAR_OF_CUT_OFF), scales[-1] * (1 + _CLEAR_OF_CUT_OFF)
    for spacing in spacings:
        if int(2 * height(spacing, ends[0])) == int(2 * height(spacing, ends[1])):
            return spacing
    middle = float(np.sqrt(scales[0] * scales[-1]))
    usual = (_USUAL_HEIGHT - height(0, middle)) / middle
    return wavelengths(f"{usual * LIGHT_MM_PER_S / hz:.3g} mm", hz, "spacing")


def _norms(blocks: np.ndarray) -> Floats:
    return np.asarray(np.linalg.norm(blocks, axis=(1, 2)))
