"""The patch, fitted to a small full-wave run or measurement.

The unknowns are those of `PatchFit`. The error has several minima, so the point nearest to the design
frequency is searched over a range of lengths and feed points. For each of those the two-port follows from
linear least squares. The best few are then refined. Every other point starts from its neighbour, outwards
from the first, so the result at one frequency does not depend on which others are asked for.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from itertools import product

import numpy as np

from rfsim.arrays import Complex, Floats, Indices
from rfsim.elements.patches.orders import PortOrder, port_orders
from rfsim.elements.patches.patch import REFERENCE_OHMS, Drawing, Patch, PatchFit
from rfsim.elements.patches.ports import probe_impedances
from rfsim.errors import InputError
from rfsim.geometry.face import Face

POOR_FIT = 0.10
"""The relative difference from the file above which the user is warned."""

# Points of the file that are closer than this share of the design frequency are not fitted separately.
_STEP = 0.004
_LENGTHS = np.arange(0.88, 1.27, 0.03)
_FEEDS = (1.0, 0.6)
_REFINED = 2
# In design wavelengths: the step by which other spacings are tried, and how far from the given one.
_SPACING_STEP = 0.03
_SPACING_REACH = 0.12
# A fit that is closer than this to its file leaves nothing for another spacing to explain.
_CLOSE_FIT = 0.01
_LOWEST = PatchFit(0.5, 0.6, 0.05, -np.inf, 0.05, -np.inf, 0.0)
_HIGHEST = PatchFit(2.0, 1.6, 4.0, np.inf, 20.0, np.inf, 10.0)


@dataclass(frozen=True)
class Sample:
    """One board in open space, or two with ground planes `spacing` design wavelengths apart."""

    name: str
    face: Face
    spacing: float | None
    ports: tuple[int, ...]
    """The numbers that the ports of `s` have in the file."""
    digest: bytes
    """Of `scales` and `s`, so that equal samples share one fit."""
    scales: Floats = field(compare=False)
    s: Complex = field(compare=False)
    """At `REFERENCE_OHMS`, shaped (points, ports, ports)."""

    @property
    def faces(self) -> list[Face]:
        """Its one or two faces."""
        return [self.face] * (1 if self.spacing is None else 2)


class Fit:
    """The corrections of `drawing` that reproduce `sample`. Each point is fitted when it is first needed."""

    def __init__(self, drawing: Drawing, sample: Sample) -> None:
        self.drawing, self.sample = drawing, sample
        self._first = int(abs(sample.scales - 1).argmin())
        self._points = _thinned(sample.scales, self._first)
        self._fitted: dict[int, PatchFit] = {}
        self._errors: dict[int, float] = {}

    def correction(self, scale: float) -> PatchFit:
        """At `scale` times the design frequency, by a straight line between the fitted points."""
        around = _around(self.sample.scales[self._points], scale)
        scales, rows = self.sample.scales[self._points[around]], [self._at(int(k)) for k in around]
        return PatchFit(*(float(np.interp(scale, scales, column)) for column in np.transpose(rows)))

    def worst(self, scales: Floats) -> tuple[float, float]:
        """The largest difference from the file at its points next to `scales`, and that point's scale."""
        points = {int(point) for scale in scales for point in _around(self.sample.scales, scale)}
        for point in sorted(points - set(self._errors)):
            correction = self.correction(self.sample.scales[point])
            self._errors[point] = self._error(correction, point, self.sample.s[point])
        point = max(points, key=self._errors.__getitem__)
        return self._errors[point], float(self.sample.scales[point])

    def widest_step(self, scales: Floats) -> float:
        """The largest distance between two points of the file that have one of `scales` between them."""
        return max(float(np.ptp(self.sample.scales[_around(self.sample.scales, scale)])) for scale in scales)

    @cached_property
    def better_order(self) -> tuple[PortOrder, float] | None:
        """Another order of the ports that fits clearly better, and its difference from the file."""
        point, s = self._first, self.sample.s[self._first]
        error = self.worst(self.sample.scales[[point]])[0]
        trials = self._trials[:: 3 * len(_FEEDS)]
        given, *others = orders = port_orders(self.sample.face.shape, len(self.sample.faces))
        rough = {order: min(_matched(*trial, order.applied(s))[0] for trial in trials) for order in orders}
        best = min(others, key=rough.__getitem__)
        if error <= POOR_FIT and rough[best] >= rough[given]:
            return None
        other = self._error(self._searched(best.applied(s)), point, best.applied(s))
        return (best, other) if other < min(0.7 * error, 2 * POOR_FIT) else None

    @cached_property
    def better_spacing(self) -> tuple[float, float, float] | None:
        """A spacing that halves the difference from the file, that difference, and the given spacing's.

        Less than that shows nothing: at its true spacing, a coarsely meshed run can gain a third.
        """
        point, given = self._first, self.sample.spacing
        s, start = self.sample.s[point], self.correction(self.sample.scales[point])
        error = self.worst(self.sample.scales[[point]])[0]
        if given is None or error < _CLOSE_FIT:
            return None
        reach = min(_SPACING_REACH, (given - 2 * self.drawing.thickness) / 2)
        step = min(_SPACING_STEP, reach)

        def error_at(spacing: float) -> float:
            other = Fit(self.drawing, replace(self.sample, spacing=spacing))
            return other._error(other._refined(start, point, s)[1], point, s)

        # The integrals may not converge at a trial spacing that lies on a cut-off.
        with suppress(InputError):
            errors = {given: error} | {spacing: error_at(spacing) for spacing in (given - step, given + step)}
            shifts, squares = np.array(list(errors)) - given, np.square(list(errors.values()))
            bend, slope, middle = np.polyfit(shifts, squares, 2)
            shift = np.clip(-slope / (2 * bend), -reach, reach) if bend > 0 else -np.sign(slope) * reach
            # A least error between the three, and far from half the given one, is not worth another fit.
            if bend > 0 and abs(shift) < step and middle + slope * shift / 2 > (0.6 * error) ** 2:
                return None
            errors[given + shift] = error_at(given + shift)
            best = min(errors, key=errors.__getitem__)
            if errors[best] < error / 2:
                return float(best), errors[best], error
        return None

    def doubted(self, scales: Floats) -> bool:
        """Whether the fit is poor at `scales`, or the file seems to hold other boards than were described."""
        return bool(self.worst(scales)[0] > POOR_FIT or self.better_order or self.better_spacing)

    def _at(self, index: int) -> PatchFit:
        """The correction at the fitted point `index`, after all those between it and the first."""
        first = int(np.searchsorted(self._points, self._first))
        if first not in self._fitted:
            self._fitted[first] = self._searched(self.sample.s[self._first])
        step = 1 if index > first else -1
        for k in range(first + step, index + step, step):
            if k not in self._fitted:
                self._fitted[k] = self._continued(self._fitted[k - step], int(self._points[k]))
        return self._fitted[index]

    @cached_property
    def _trials(self) -> list[tuple[PatchFit, Complex]]:
        """The starts of the search, each with its impedances. Fringing widens a patch as it lengthens it."""
        aspect = min(self.drawing.length / self.drawing.width, 2)
        starts = [PatchFit(1 + (size - 1) * aspect, size, feed) for size, feed in product(_LENGTHS, _FEEDS)]
        return [(start, self._impedances(start, self._first)) for start in starts]

    def _searched(self, s: Complex) -> PatchFit:
        starts = sorted(_matched(*trial, s) for trial in self._trials)[:_REFINED]
        return min(self._refined(start, self._first, s) for _, start in starts)[1]

    def _continued(self, before: PatchFit, point: int) -> PatchFit:
        s, z = self.sample.s[point], self._impedances(before, point)
        # A long line at the ports turns quickly with frequency, so the two-port is also estimated anew.
        start = min(_matched(before, z, s), _with_line(before, z, s))[1]
        found = self._refined(start, point, s)[1]
        # Half a turn of the line changes nothing in S.
        return found._replace(line=found.line - np.pi * round((found.line - before.line) / np.pi))

    def _refined(self, start: PatchFit, point: int, s: Complex) -> tuple[float, PatchFit]:
        from scipy.optimize import least_squares

        @lru_cache(maxsize=4)
        def impedances(sizes: tuple[float, ...], sheet_ohms: float) -> Complex:
            return self._impedances(PatchFit(*sizes)._replace(sheet_ohms=sheet_ohms), point)

        def residual(unknowns: Floats) -> Floats:
            trial = PatchFit(*unknowns)
            z = impedances(trial[:3], trial.sheet_ohms)
            return (trial.two_port.scattering(z, REFERENCE_OHMS) - s).ravel().view(float)

        inside = np.clip(start, _LOWEST, _HIGHEST)
        found = least_squares(
            residual,
            inside,
            bounds=(_LOWEST, _HIGHEST),
            method="dogbox",
            x_scale="jac",
            ftol=1e-6,
            max_nfev=30,
        )
        return float(found.cost), PatchFit(*found.x.tolist())

    def _impedances(self, correction: PatchFit, point: int) -> Complex:
        patch = Patch(self.drawing, correction, float(self.sample.scales[point]))
        return probe_impedances(partial(patch.tables, self.sample.spacing), self.sample.faces)

    def _error(self, correction: PatchFit, point: int, s: Complex) -> float:
        """‖S − S_file‖ / ‖S_file‖ over the transmissions, or over all of S if that is more.

        The transmissions are those between two boards, or between the different patches of one.
        """
        wrong = correction.two_port.scattering(self._impedances(correction, point), REFERENCE_OHMS) - s
        groups = np.arange(len(s)) // (1 if self.sample.spacing is None else self.sample.face.size)
        between = groups[:, None] != groups
        sizes = [np.linalg.norm(wrong[part]) / (np.linalg.norm(s[part]) + 1e-12) for part in (between, ...)]
        return float(max(sizes))


fitted = lru_cache(maxsize=8)(Fit)
"""The one `Fit` of a drawing and a sample, so that a sweep of anything else fits only once."""


def _matched(sizes: PatchFit, z: Complex, s: Complex) -> tuple[float, PatchFit]:
    """`sizes` with about the best two-port from the impedances `z` to `s`, after its error.

    Behind any two-port, (S − r·I)·(Z + z_s·I) is a multiple of I. That is linear in r and in z_s,
    which is the impedance that the probe sees.
    """
    z_ratio = z / REFERENCE_OHMS
    terms = np.column_stack([-s.ravel(), z_ratio.ravel(), np.eye(len(s)).ravel()])
    source = np.linalg.lstsq(terms, (s @ z_ratio).ravel(), rcond=None)[0][0]
    return _with_line(sizes._replace(turns=max(source.real, 0.05) ** -0.5, reactance=source.imag), z, s)


def _with_line(correction: PatchFit, z: Complex, s: Complex) -> tuple[float, PatchFit]:
    """`correction` with the best line, after its error."""
    bare = correction._replace(line=0.0).two_port.scattering(z, REFERENCE_OHMS)
    turn = float(np.angle(np.vdot(bare, s)))
    return float(np.linalg.norm(bare * np.exp(1j * turn) - s)), correction._replace(line=-turn / 2)


def _thinned(scales: Floats, first: int) -> Indices:
    """The point `first`, both ends, and points between them that are at least `_STEP` apart."""
    kept = {0, first, len(scales) - 1}
    for points in (range(first, len(scales)), range(first, -1, -1)):
        last = first
        for point in points:
            if abs(scales[point] - scales[last]) >= _STEP:
                kept.add(last := point)
    return np.array(sorted(kept))


def _around(scales: Floats, scale: float) -> Indices:
    """The index of `scale` among the rising `scales`, or those of its two neighbours."""
    nearest = int(abs(scales - scale).argmin())
    if abs(scales[nearest] - scale) <= 1e-9:
        return np.array([nearest])
    return np.unique(np.clip(np.searchsorted(scales, scale) - np.array([1, 0]), 0, len(scales) - 1))
