"""The element model of probe-fed rectangular patches, on one board in open space or on two facing ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy

from rfsim.arrays import Complex, Floats
from rfsim.elements import cutoffs
from rfsim.elements.base import Antenna
from rfsim.elements.patches.currents import CURRENTS
from rfsim.elements.patches.fit import POOR_FIT, Fit
from rfsim.elements.patches.fringing import as_drawn, usual_probe
from rfsim.elements.patches.patch import Drawing, Patch
from rfsim.elements.patches.ports import probe_impedances
from rfsim.elements.two_port import TwoPort
from rfsim.errors import InputError, naming, warn
from rfsim.geometry.face import Face
from rfsim.geometry.face_pair import FacePair
from rfsim.geometry.lengths import millimetres
from rfsim.networks.frequency import format_band, format_frequency
from rfsim.networks.limits import too_large

PATCH_FIT = "Patch fit:"
"""Begins the line of a Network's comments that says how well the fit held."""

# In wavelengths in the substrate. Past these, a patch has more modes than the model has currents.
_LONGEST_SIDE = 1.25
_THICKEST = 0.25
_SHORTEST_SIDE = 0.02
_THINNEST = 1e-4
# A wider probe no longer carries the same current all round.
_WIDEST_PROBE = 0.15
# In wavelengths. The time for the integrals grows with the square of each.
_WIDEST_SPACING = 100
_WIDEST_FACE = 150
# Between the points of the fit's file, as a share of the design frequency.
_WIDEST_STEP = 0.03


@dataclass(frozen=True)
class Patches(Antenna):
    """Equal patches. A pair's distance is between ground planes. An open face is the patches' plane."""

    drawing: Drawing
    fit: Fit | None = None
    probe_diameter: float | None = None
    """In design wavelengths, if it was given. A `fit` finds the probe's effect in its file instead."""

    currents = CURRENTS
    plain_ports = False
    enclosed = True

    @property
    def probe(self) -> float:
        """The probe's diameter: the given one, or a usual one."""
        return usual_probe(self.drawing) if self.probe_diameter is None else self.probe_diameter

    @property
    def description(self) -> str:
        width, length, feed, thickness, permittivity = self.drawing
        return (
            f"Probe-fed patches of width {width:.6g}, length {length:.6g} and feed {feed:.6g}, on an "
            f"infinite grounded substrate of thickness {thickness:.6g}, permittivity {permittivity.real:g} "
            f"and loss tangent {abs(permittivity.imag) / permittivity.real:.6g}."
        )

    @property
    def defining_numbers(self) -> tuple[float, ...]:
        *sizes, permittivity = self.drawing
        drawn = (*np.real(sizes), permittivity.real, permittivity.imag)
        if self.fit is None:
            return drawn if self.probe_diameter is None else (*drawn, self.probe_diameter)
        # The sample's digest would change with the last bit of a sum, and so from one computer to another.
        sample = self.fit.sample
        weighted = abs(sample.s + 1) @ np.arange(1, len(sample.ports) + 1)
        return *drawn, *sample.face.shape, *sample.face.pitch, sample.spacing or 0, weighted.sum()

    def check(self, pairs: Sequence[FacePair], scales: Floats, design_hz: float) -> None:
        self._check_patch(scales, design_hz)
        for pair in pairs:
            with naming(pair.name):
                boards = [face.whole_board()[0] for face in pair.faces]
                for board in boards:
                    self._check_face(board, scales, design_hz)
                if pair.has_idle_elements and (
                    cause := too_large({"board": sum(b.size for b in boards)}, 1, CURRENTS)
                ):
                    raise InputError(cause)
        for spacing, names in cutoffs.by_distance(pairs).items():
            self._check_spacing(names, spacing, scales, design_hz)
        if self.fit is None:
            return
        sample = self.fit.sample
        low, high = sample.scales[[0, -1]]
        if (outside := scales[(scales < low - 1e-9) | (scales > high + 1e-9)]).size:
            raise InputError(
                f"fit: {sample.name} covers {format_band(low * design_hz, high * design_hz)}, so the patch "
                f"is not known at {format_frequency(outside[0] * design_hz)}. Simulate the whole band"
            )
        with naming("fit"):
            self._check_face(sample.face, scales, design_hz)
        if (step := self.fit.widest_step(scales)) > _WIDEST_STEP:
            warn(
                f"fit: the patch is interpolated between points of {sample.name} that are {100 * step:.0f} % "
                "apart, where nothing checks it. Export points about 0.5 % apart"
            )
        if sample.spacing is not None:
            self._check_spacing("fit", sample.spacing, scales, design_hz)

    def _check_patch(self, scales: Floats, design_hz: float) -> None:
        drawing, index = self.drawing, np.sqrt(self.drawing.permittivity.real)
        limits = [
            ("width", drawing.width, _SHORTEST_SIDE, _LONGEST_SIDE),
            ("length", drawing.length, _SHORTEST_SIDE, _LONGEST_SIDE),
            ("substrate.thickness", drawing.thickness, _THINNEST, _THICKEST),
        ]
        if self.probe_diameter is not None:
            limits.append(("probe_diameter", self.probe_diameter, _THINNEST, _WIDEST_PROBE))
        for name, size, least, most in limits:
            for scale in (scales.min(), scales.max()):
                if not least <= size * index * scale <= most:
                    raise InputError(
                        f"{name} is {millimetres(size, design_hz):.6g} mm, or {size * index * scale:.3g} "
                        f"wavelengths in the substrate at {format_frequency(scale * design_hz)}; the model "
                        f"holds from {least:g} to {most:g}"
                    )

    def _check_face(self, face: Face, scales: Floats, design_hz: float) -> None:
        for k, (axis, name) in enumerate([("y", "width"), ("z", "length")]):
            size, step, count = getattr(self.drawing, name), face.pitch[k], face.shape[k]
            if count > 1 and step <= size:
                raise InputError(
                    f"the patches touch or overlap: their {name} is {millimetres(size, design_hz):.6g} mm, "
                    f"and the pitch along {axis} is {millimetres(step, design_hz):.6g} mm"
                )
            if (extent := (count - 1) * step * scales.max()) > _WIDEST_FACE:
                raise InputError(
                    f"a board is {extent:,.0f} λ across along {axis}; the limit is {_WIDEST_FACE} λ"
                )

    def _check_spacing(self, place: str, spacing: float, scales: Floats, design_hz: float) -> None:
        thickness = self.drawing.thickness
        apart = f"{place}: the ground planes are {millimetres(spacing, design_hz):.7g} mm apart"
        if (spacing - 2 * thickness) * scales.min() < cutoffs.MIN_SPACING:
            raise InputError(
                f"{apart}, which leaves no air between two substrates of "
                f"{millimetres(thickness, design_hz):.6g} mm"
            )
        if spacing * scales.max() > _WIDEST_SPACING:
            raise InputError(f"{apart}, or {spacing * scales.max():,.0f} λ; the limit is {_WIDEST_SPACING} λ")

        def added(scale: float) -> float:
            return self.drawing.substrate(scale).as_air() / np.pi - 2 * thickness * scale

        cutoffs.check_boards(apart, spacing, added, 2 * thickness, scales, design_hz)

    def notes(self, pairs: Sequence[FacePair], scales: Floats, design_hz: float, z0: float) -> list[str]:
        if self.fit is None:
            probe = f"a probe of {millimetres(self.probe, design_hz):.3g} mm"
            guess = f", with {probe} since probe_diameter is not given" if self.probe_diameter is None else ""
            warn(
                f"the patches are not fitted. They are computed from the drawing alone{guess}. "
                "Before you build, give fit, a full-wave run of two 3 × 3 boards: rfsim simulate makes one"
            )
            return [f"{PATCH_FIT} none. The patch is computed from its drawing, with {probe}."]
        sample, (error, scale) = self.fit.sample, self.fit.worst(scales)
        figure, where = f"{100 * error:.1f} %", format_frequency(scale * design_hz)
        if (better := self.fit.better_order) is not None:
            order, other = better
            ports = np.array(sample.ports)[list(order.ports)].reshape(len(sample.faces), -1).tolist()
            picks = " and ".join(f"{side} = {own}" for side, own in zip(("near", "far"), ports, strict=False))
            warn(
                f"fit: the ports of {sample.name} seem to be in another order: {order.description}. Read so, "
                f"the file fits to {100 * other:.1f} % in place of {figure}. "
                + (
                    f"Give {picks}"
                    if order.far_sign > 0
                    else "Make the far board the near one's mirror image"
                )
            )
        elif sample.spacing is not None and self.fit.better_spacing is not None:
            # The spacing that fits best is not the true one, so the user is not tempted with its value.
            spacing, other, own = self.fit.better_spacing
            warn(
                f"fit: its spacing of {millimetres(sample.spacing, design_hz):.6g} mm seems too "
                f"{'small' if spacing > sample.spacing else 'large'}. With another, {sample.name} fits to "
                f"{100 * other:.1f} % in place of {100 * own:.1f} %. Take the exact distance between the two "
                "ground planes from your drawing; do not adjust it until the fit is best"
            )
        elif error > POOR_FIT:
            warn(
                f"fit: the model differs from {sample.name} by {figure} at {where}, and other boards will be "
                "further off. Check the drawing, the fit's shape and pitch, and its spacing, which is "
                "between the ground planes. The ports must go board by board, with y running fastest"
            )
        verdict = f"POOR, {figure} from" if self.fit.doubted(scales) else f"within {figure} of"
        line = f"{PATCH_FIT} {verdict} {sample.name}, the file that it was fitted to, at worst ({where})."
        if sample.spacing is not None:
            # The fitted line at the ports takes up the phase of the missing air, and passes it to every gap.
            given, turn = millimetres(sample.spacing, design_hz), 360 / millimetres(1, design_hz)
            line += (
                f" The fit cannot confirm that file's spacing of {given:.6g} mm: an error of 1 mm there "
                f"turns S21 of every gap by about {turn:.0f}°."
            )
        return [line]

    def facts(self, scales: Floats, design_hz: float) -> dict[str, Any]:
        """What summary.json says of the fit. The fitted sizes are those at the design frequency."""
        if self.fit is None:
            return {"fit": None}
        error, scale = self.fit.worst(scales)
        sizes = np.multiply(self.drawing[:3], self.fit.correction(1.0)[:3])
        names = ("width_mm", "length_mm", "feed_mm")
        fit = {
            "file": self.fit.sample.name,
            "error": error,
            "worst_frequency_hz": float(f"{scale * design_hz:.12g}"),
            "poor": self.fit.doubted(scales),
        }
        return {
            "fit": fit | {name: millimetres(size, design_hz) for name, size in zip(names, sizes, strict=True)}
        }

    def coupling(self, pair: FacePair, across: bool, y: Floats, z: Floats, scale: float) -> Complex:
        return self._patch(scale).tables(pair.distance, y, z)[int(across)]

    def impedances(self, pair: FacePair, scales: Floats) -> Complex:
        return np.array([self.two_port(scale).impedances(self._at_probes(pair, scale)) for scale in scales])

    def _two_way(self, pair: FacePair, scales: Floats, z0: float) -> Complex:
        (near, own), (far, other) = (face.whole_board() for face in pair.faces)
        boards, ports = replace(pair, near=near, far=far), np.r_[own, near.size + other]
        s = np.empty((len(scales), len(ports), len(ports)), complex)
        for point, scale in enumerate(scales):
            s[point] = self.two_port(scale).scattering(self._at_probes(boards, scale), z0)[
                np.ix_(ports, ports)
            ]
        return s

    def two_port(self, scale: float) -> TwoPort:
        return self._patch(scale).correction.two_port

    def far_field(self, directions: Floats, scale: float) -> Complex:
        return self._patch(scale).far_field(directions)

    def board_reflection(self, directions: Floats, scale: float) -> Complex:
        down, up, _ = self.drawing.substrate(scale).lines(np.hypot(directions[:, 1], directions[:, 2]))
        return ((down - up) / (down + up))[::-1].T

    def losses(self, face: Face, currents: Complex, scale: float) -> tuple[Floats, Floats]:
        """The surface waves are counted as they are launched, although a lossy board absorbs them later."""
        patch, (ny, nz) = self._patch(scale), face.shape
        grids = np.moveaxis(currents, -1, 0).reshape(-1, CURRENTS, nz, ny)
        ideal = self.drawing._replace(permittivity=complex(self.drawing.permittivity.real))
        lossless = replace(patch, drawing=ideal, correction=patch.correction._replace(sheet_ohms=0.0))
        # The offsets are in the order of an FFT, by which Re(iᴴ·Z·i) needs no matrix.
        y, z = (
            np.fft.ifftshift(np.arange(1 - n, n)) * p for n, p in zip(face.shape, face.pitch, strict=True)
        )
        added = scipy.fft.fft2(patch.tables(None, y, z)[0] - lossless.tables(None, y, z)[0], axes=(0, 1))
        spectra = scipy.fft.fft2(grids, (len(z), len(y)))
        heat = np.einsum("dazy,zyab,dbzy->d", spectra.conj(), added, spectra).real / (len(y) * len(z))
        return patch.surface_wave_power(face.axis(0), face.axis(1), grids), np.maximum(heat, 0)

    def _patch(self, scale: float) -> Patch:
        if self.fit is None:
            return Patch(self.drawing, as_drawn(self.drawing, self.probe, float(scale)), float(scale))
        return Patch(self.drawing, self.fit.correction(scale), float(scale))

    def _at_probes(self, pair: FacePair, scale: float) -> Complex:
        return probe_impedances(partial(self._patch(scale).tables, pair.distance), pair.faces)
