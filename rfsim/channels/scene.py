"""Layers with horns, a reflecting surface or a radiating face, and their channels as Networks."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np
import skrf

from rfsim.arrays import Complex, Floats, positive_number
from rfsim.channels.chain import describe, stack_channels
from rfsim.channels.lazy_network import MAX_CELL_POINTS, MAX_WAVES, Deferred
from rfsim.channels.opening import Opening
from rfsim.channels.radiators import AntennaRadiator, FloquetRadiator
from rfsim.channels.spec import ChannelSpec
from rfsim.elements.base import Element, between_faces
from rfsim.errors import InputError, naming, warn
from rfsim.geometry.directions import warn_of_grating_lobes
from rfsim.geometry.face import Face
from rfsim.geometry.face_pair import FacePair
from rfsim.geometry.horn import Horn
from rfsim.geometry.layout import Layout
from rfsim.networks.limits import too_large
from rfsim.provenance import Provenance

End: TypeAlias = Face | Horn | Sequence[Horn] | None
"""The sources or the probes, as a user gives them."""

MAX_HORNS = 1024
# Solved faces and gaps are kept for as many frequencies as fit in this.
SCENE_BYTES = 2**29
_Kept = TypeVar("_Kept")


@dataclass(frozen=True, eq=False)
class Scene:
    """A `layout` of `element`s, and what stands in the open space before its first and last face."""

    element: Element
    layout: Layout
    source_horns: tuple[Horn, ...]
    probe_horns: tuple[Horn, ...]
    reflecting: bool
    """Whether the one layer ends in one-port cells, so that the sources and the probes face the same side."""
    z0: float
    _kept: dict[object, Any] = field(default_factory=dict, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": {}}

    @property
    def inputs(self) -> int:
        face = self.layout.input_face
        return len(self.source_horns) if face is None else face.size

    @property
    def probes(self) -> int:
        return len(self.probe_horns) if self.layout.probes is None else self.layout.probes.size

    @property
    def radiates(self) -> bool:
        """Whether the last face looks into open space, so that it has a far field."""
        return self.layout.probes is None

    @property
    def fingerprint(self) -> str:
        """A line for the Networks' comments that changes with any element, face or horn. It is stored."""
        layout, numbers = self.layout, [float(self.reflecting), *self.element.defining_numbers]
        for face in (layout.sources, *layout.layers, layout.probes):
            numbers += [0] if face is None else [*face.shape, *face.pitch, face.distance, *(face.board or ())]
        for horns in (self.source_horns, self.probe_horns):
            numbers += [len(horns), *(value for horn in horns for value in horn.defining_numbers(layout.hz))]
        text = " ".join(f"{number + 0.0:.9g}" for number in (layout.hz, *numbers))
        return f"rfsim geometry 1: {hashlib.sha256(text.encode()).hexdigest()[:12]}"

    @property
    def gaps(self) -> list[FacePair]:
        return [pair for pair in self.layout.pairs if pair.kind == "gap"]

    def end(self, kind: str) -> FacePair | None:
        """The "feed" or the "probes", if that end is a face."""
        return next((pair for pair in self.layout.pairs if pair.kind == kind), None)

    def kept(self, key: object, make: Callable[[], _Kept]) -> _Kept:
        """What `make` gives, computed only once for each `key` while there is room."""
        if key in self._kept:
            return self._kept[key]
        currents = max(face.size for face in self.layout.layers) * self.element.currents
        each = 16 * currents * (64 if self.element.plane_waves and not self.gaps else 5 * currents)
        if len(self._kept) >= max(2 + len(set(self.gaps)), SCENE_BYTES // each):
            self._kept.popitem()
        self._kept[key] = made = make()
        return made

    def opening(self, last: bool, hz: float) -> Opening:
        """The first or the `last` face at the frequency `hz`. A reflecting surface has only one."""
        last = last or self.reflecting
        face, scale = self.layout.layers[-1 if last else 0], hz / self.layout.hz
        horns = self.probe_horns if last else self.source_horns

        def solved() -> Opening:
            radiator = (
                FloquetRadiator(face, scale)
                if self.element.plane_waves
                else AntennaRadiator(self.element, face, scale, self.z0)
            )
            return Opening(radiator, self.source_horns + horns if self.reflecting else horns, hz)

        return self.kept((last, hz), solved)

    def geometry(self, pair: FacePair, hz: float) -> ChannelSpec:
        return ChannelSpec(pair, np.array([hz / self.layout.hz]), self.element, self.z0)

    def closed(self, pair: FacePair, hz: float) -> Complex:
        """The S matrix of the channel between two faces."""
        return self.kept((pair, hz), lambda: self.geometry(pair, hz).scattering()[0])

    def arriving(self, last: bool, hz: float) -> Complex:
        """The waves that a unit wave into each input sends to the first face, or each probe to the `last`."""
        if (pair := self.end("probes" if last else "feed")) is None:
            waves, lit = self.opening(last, hz).arriving, len(self.source_horns)
            return waves[:, lit if self.reflecting else 0 :] if last else waves[:, :lit]
        if pair.near is not None and self.element.plane_waves:
            coupling = partial(self.element.coupling, pair, True, scale=hz / self.layout.hz)
            through = between_faces(coupling, pair.far, pair.near)
        else:
            through = self.closed(pair, hz)[pair.split :, : pair.split]
        return through.T if last else through

    def blocks(self, channel: FacePair, hz: float) -> tuple[Complex, Complex, Complex, Complex]:
        """S11, S12, S21 and S22 of one of `channels`."""
        if not isinstance(channel, OpenPair):
            s, n = self.closed(channel, hz), channel.split
            return s[:n, :n], s[:n, n:], s[n:, :n], s[n:, n:]
        last = channel.kind == "probes"
        opening, arriving = self.opening(last, hz), self.arriving(last, hz)
        if self.reflecting:
            arriving = np.hstack([arriving, self.arriving(True, hz)])
        if (face := opening.radiator.scattering()) is None:
            face, ends = (np.zeros((count, count), complex) for count in arriving.shape)
        else:
            ends = opening.among_horns
        return (face, arriving, arriving.T, ends) if last else (ends, arriving.T, arriving, face)

    @property
    def channels(self) -> list[FacePair]:
        """In order. A reflecting surface is one, whose ports are the inputs, the probes and the elements."""
        first, last = self.layout.layers[0], self.layout.layers[-1]
        if self.reflecting:
            return [OpenPair("surface", "feed", None, first, ends=self.inputs + self.probes)]
        feed = [OpenPair("feed", "feed", None, first, ends=self.inputs)] if self.source_horns else []
        name = "probes" if self.probes else "the radiating face"
        probes = [OpenPair(name, "probes", None, last, ends=self.probes)] if self.radiates else []
        return [*feed, *self.layout.pairs, *probes]


@dataclass(frozen=True)
class OpenPair(FacePair):
    """In place of a pair: the face `far` in open space, and some `ends` before it."""

    ends: int = 0

    @property
    def ports(self) -> int:
        return self.ends + self.far.size


@dataclass(frozen=True, eq=False)
class _InScene(ChannelSpec):
    scene: Scene

    def scattering(self) -> Complex:
        blocks = (self.scene.blocks(self.pair, scale * self.scene.layout.hz) for scale in self.scales)
        return np.array([np.block([[s11, s12], [s21, s22]]) for s11, s12, s21, s22 in blocks])


class SceneChannel(Deferred):
    """A Network of a scene. `Surface` solves the scene itself, and never asks for the Network's `s`."""

    @property
    def geometry(self) -> None:
        """A `Stack` takes this Network as a plain matrix."""
        return None

    @property
    def place(self) -> tuple[Scene, FacePair] | None:
        """The scene and this channel of it, or None if the user has edited the Network."""
        made = super().geometry
        return (made.scene, made.pair) if isinstance(made, _InScene) else None


def split_end(end: End, name: str) -> tuple[Face | None, tuple[Horn, ...]]:
    """The sources or the probes as a face or as horns. Both are empty if there are none."""
    if end is None or isinstance(end, Face):
        return end, ()
    horns = tuple(end) if isinstance(end, list | tuple) else (end,)
    if not horns or not all(isinstance(horn, Horn) for horn in horns):
        raise InputError(
            f"{name} must be a Face, such as Face((16, 4)), or a list of Horns, not {type(end).__name__}"
        )
    if len(horns) > MAX_HORNS:
        raise InputError(f"{name}: {len(horns):,} horns are more than the limit of {MAX_HORNS:,}")
    return None, horns


def geometry_channels(
    element: Element, layout: Layout, sources: End, probes: End, reflecting: bool, f_hz: Floats, z0: float
) -> list[skrf.Network]:
    """The channels of any geometry. `sources` and `probes` are as the user gave them."""
    if not isinstance(reflecting, bool):
        raise InputError(f"reflecting must be True or False, not {reflecting!r}")
    horns = split_end(sources, "sources")[1], split_end(probes, "probes")[1]
    if element.plane_waves or reflecting or horns[0] or layout.probes is None:
        return scene_channels(Scene(element, layout, *horns, reflecting, z0), f_hz)
    return stack_channels(element, layout.pairs, layout.hz, f_hz, z0)


def scene_channels(scene: Scene, f_hz: Floats) -> list[skrf.Network]:
    """A Network for each of the scene's channels. Each computes its `s` only when that is read."""
    element, layout, scales = scene.element, scene.layout, f_hz / scene.layout.hz
    positive_number(scene.z0, "z0")
    _check_ends(scene)
    distinct = list(dict.fromkeys(scene.channels))
    _check_size(scene, distinct, len(f_hz))
    faces = [FacePair(p.name, "feed", None, p.far) if isinstance(p, OpenPair) else p for p in distinct]
    element.check(faces, scales, layout.hz)
    if not element.plane_waves:
        # An element without a far field says so now, and not in the middle of tuning.
        element.far_field(np.eye(1, 3), float(scales[0]))
    _check_horns(scene, f_hz)
    lines = [
        describe(element, layout.hz),
        *element.notes(faces, scales, layout.hz, scene.z0),
        scene.fingerprint,
    ]
    known = Provenance(relative_gain=layout.ideal_feed, floquet=element.plane_waves)
    comments = known.written("\n".join(lines))
    networks = {
        pair: SceneChannel(_InScene(pair, scales, element, scene.z0, scene), f_hz, comments)
        for pair in distinct
    }
    return [networks[pair] for pair in scene.channels]


def _check_ends(scene: Scene) -> None:
    layout = scene.layout
    if layout.ideal_feed and (scene.radiates or scene.reflecting):
        other = "" if scene.reflecting else ", or a face. Without sources, probes must be a Face"
        raise InputError(
            "sources are missing: a gain in open space is measured against their power. Give a list of "
            f"horns, each with its distance and gain_dbi{other}"
        )
    if scene.reflecting and len(layout.layers) > 1:
        raise InputError(f"a reflecting surface has one layer, not {len(layout.layers)}")
    if scene.reflecting and layout.pairs and not scene.element.plane_waves:
        raise InputError(
            "a face of antennas before a reflecting surface would block it: give the sources and the "
            "probes as lists of horns"
        )


def _check_size(scene: Scene, channels: Sequence[FacePair], points: int) -> None:
    cells, ends = sum(face.size for face in scene.layout.layers), scene.inputs + scene.probes
    if not scene.element.plane_waves:
        if cause := too_large({pair.name: pair.ports for pair in channels}, points, scene.element.currents):
            raise InputError(cause)
    elif cells * ends > MAX_WAVES or cells * points > MAX_CELL_POINTS:
        raise InputError(
            f"{cells:,} cells with {ends:,} inputs and outputs at {points:,} frequencies are too many: the "
            f"limits are {MAX_WAVES:,} for cells × ports and {MAX_CELL_POINTS:,} for cells × frequencies"
        )


def _check_horns(scene: Scene, f_hz: Floats) -> None:
    """Warn of horns that the model describes badly."""
    layers, highest = scene.layout.layers, f_hz[-1] / scene.layout.hz
    for name, horns, q in (("sources", scene.source_horns, 0), ("probes", scene.probe_horns, -1)):
        for number, horn in enumerate(horns, 1):
            with naming(f"{name}.{number}"):
                caution = horn.caution(layers[q], scene.layout.hz)
            if caution:
                warn(f"{name}.{number}: {caution}")
        warn_of_grating_lobes(layers[q], highest, [horn.direction for horn in horns], "a horn")
