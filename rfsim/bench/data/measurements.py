"""Measurements as a bench gives them, turned into transfers on a model's frequencies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import TypeAlias

import numpy as np
import skrf
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from rfsim.arrays import Complex, Floats, Indices, finite_array
from rfsim.cells.measured import PASSIVE_WITHIN
from rfsim.errors import InputError, naming, plural, warn
from rfsim.models.hardware import Hardware
from rfsim.networks.align import resample
from rfsim.networks.convert import renormalized, validated, with_data
from rfsim.networks.fixtures import Fixtures, removed
from rfsim.networks.unmeasured import measured as was_measured
from rfsim.provenance import Provenance

UNKNOWN = complex(np.nan, np.nan)


@dataclass(frozen=True, eq=False)
class Measurement:
    """What was measured at the model's ends with one set of settings."""

    s: Complex
    """Shaped (frequencies, ports, ports), with the inputs first. What was not measured is `UNKNOWN`."""
    inputs: int
    simulated: bool = False
    time: float | None = None
    """When it was taken, in seconds, if that is known."""

    @classmethod
    def of_transfer(cls, h: Complex, simulated: bool = False) -> "Measurement":
        points, outputs, inputs = h.shape
        s = np.full((points, inputs + outputs, inputs + outputs), UNKNOWN)
        s[:, inputs:, :inputs] = np.where(np.isnan(h), UNKNOWN, h)
        return cls(s, inputs, simulated)

    @property
    def transfer(self) -> Complex:
        """H, shaped (frequencies, outputs, inputs)."""
        return self.s[:, self.inputs :, : self.inputs]

    @property
    def reflections(self) -> Complex:
        """Each input's S_ii, shaped (frequencies, inputs)."""
        return self.s.diagonal(axis1=1, axis2=2)[:, : self.inputs]


Given: TypeAlias = skrf.Network | ArrayLike | Measurement
"""A Network of the inputs and then the outputs, or H with NaN for an entry that was not measured."""


class Ends:
    """The `fixtures` at the inputs and outputs of some hardware, at its frequencies."""

    def __init__(self, model: Hardware, fixtures: Fixtures | None) -> None:
        if not (fixtures is None or isinstance(fixtures, Fixtures)):
            raise InputError("fixtures must be rfsim.Fixtures(inputs=[...], outputs=[...])")
        with naming("fixtures"):
            self.two_ports = (
                None
                if fixtures is None
                else fixtures.at(model.frequencies, model.z0, model.inputs, model.outputs)
            )

    def bare(self, measured: Measurement) -> Measurement:
        """What the hardware's own ports would show."""
        if self.two_ports is None:
            return measured
        s = removed(measured.s, self.two_ports, are_magnitudes(measured.transfer))
        return replace(measured, s=np.where(np.isnan(s), UNKNOWN, s))


def measurement_of(given: Given, model: Hardware, label: str) -> Measurement:
    """What the user has `given`, checked, and at the model's frequencies."""
    if isinstance(given, skrf.Network):
        found = from_network(given, model, model.inputs, model.outputs, label)
    elif isinstance(given, Measurement):
        found = given
    else:
        found = Measurement.of_transfer(_transfer(given, model, label))
    if np.isnan(found.transfer).all(axis=(1, 2)).any() or not np.nan_to_num(found.transfer).any():
        raise InputError(f"{label} holds no transmission from the inputs to the outputs")
    return found


def _transfer(given: ArrayLike, model: Hardware, label: str) -> Complex:
    shape = len(model.frequencies), model.outputs, model.inputs
    try:
        h = np.array(given, complex)
    except (TypeError, ValueError):
        raise InputError(f"{label} must be a skrf.Network or an array of numbers") from None
    # MATLAB and NumPy both drop axes of length 1.
    if (
        h.ndim > 3
        or [n for n in h.shape if n != 1] != [n for n in shape if n != 1]
        or (h.ndim == 3 and h.shape != shape)
    ):
        raise InputError(
            f"{label} has shape {h.shape}, but a transfer of this model has {shape} "
            "(frequencies, outputs, inputs)"
        )
    if (np.isinf(h) & ~np.isnan(h)).any():
        raise InputError(f"{label} holds an infinite value; NaN stands for one that was not measured")
    check_linear(h.real if np.isrealobj(given) else h, label)
    return h.reshape(shape)


def from_network(
    network: skrf.Network, model: Hardware, inputs: int, outputs: int, label: str
) -> Measurement:
    """The measurement in `network`, whose ports are `inputs` inputs and then `outputs` outputs."""
    validated(network, label)
    if network.nports != inputs + outputs:
        raise InputError(
            f"{label} has {network.nports} ports, but needs {inputs + outputs}: "
            f"{plural(inputs, 'input')}, then {plural(outputs, 'output')}"
        )
    with naming(label):
        simulated = Provenance.read(network.comments).simulated
    known = was_measured(network.s)
    forward = np.zeros_like(known)
    forward[inputs:, :inputs] = True
    if not known[forward].any() and known[forward.T].any():
        raise InputError(f"{label} holds only the reverse transmission; the inputs must be the first ports")
    scalar = are_magnitudes(network.s[:, forward])
    if (network.z0 != model.z0).any():
        if known.diagonal().all() and known[forward].all() and not scalar:
            with naming(label):
                network = renormalized(_without(network, ~known), model.z0)
        else:
            known &= forward
            warn(
                f"measurements that are not at {model.z0:g} Ω are used as they are, since only a whole "
                "complex S matrix can be renormalised"
            )
    s = np.empty((len(model.frequencies), *known.shape), complex)
    try:
        # Apart, so that a weak transmission is judged for its own sake.
        for block in (forward, ~forward):
            s[:, block] = resample(network.f, network.s[:, block], model.frequencies, label)
    except InputError as error:
        raise InputError(f"{error}. Measure there too, or narrow the model's frequencies") from None
    return Measurement(np.where(known, abs(s) if scalar else s, UNKNOWN), inputs, simulated)


def _without(network: skrf.Network, entries: np.ndarray) -> skrf.Network:
    cleared = with_data(network, np.where(entries, 0, network.s), network.z0)
    cleared.s_def = network.s_def
    return cleared


def check_linear(values: ArrayLike, label: str, least: float = -1.0) -> None:
    """Refuse readings in dB. No real number below `least` is a magnitude, or a passive transmission."""
    if np.isrealobj(values) and (lowest := np.nan_to_num(np.asarray(values, float)).min(initial=0)) < least:
        raise InputError(
            f"{label} holds {lowest:g}, but a magnitude cannot be negative. These look like readings in dB; "
            "give 10 ** (dB / 20)"
        )


def all_simulated(measurements: Sequence[Measurement], names: Sequence[str]) -> bool:
    """Whether these are a rehearsal. A mixture of simulated and real measurements is refused."""
    simulated = [name for name, one in zip(names, measurements, strict=True) if one.simulated]
    if 0 < len(simulated) < len(names):
        raise InputError(
            f"{len(simulated)} of the {len(names)} measurements are simulated, and the others are not. "
            f"Remove the simulated ones: {', '.join(simulated[:5])}{', ...' if len(simulated) > 5 else ''}"
        )
    return bool(simulated)


def seconds_of(time: ArrayLike) -> Floats:
    """Numbers as they are, and dates as seconds from the first."""
    given = np.ravel(np.array(time, object))
    if given.size and all(isinstance(one, datetime) for one in given):
        return np.array([one.timestamp() - given[0].timestamp() for one in given])
    if (given := np.ravel(time)).dtype.kind == "M":
        given = (given - given[:1]) / np.timedelta64(1, "s")
    return finite_array(given, "time", float)


def are_magnitudes(h: Complex) -> bool:
    """Whether no entry has a phase."""
    h = np.nan_to_num(h)
    return bool((abs(h - abs(h)) <= 1e-9 * abs(h)).all())


@dataclass(frozen=True, eq=False)
class Measurements:
    """K sets of settings, and what was measured with each."""

    settings: Floats
    values: Complex
    """Shaped (frequencies, K, outputs, inputs); 0 where not `seen`."""
    seen: np.ndarray
    names: np.ndarray
    magnitudes: bool
    simulated: bool
    whole: Complex
    """All that was measured, as in `Measurement.s`, shaped (frequencies, K, ports, ports)."""
    time: Floats
    """When each was taken, in seconds; or its number, from 1."""

    @classmethod
    def of(
        cls,
        model: Hardware,
        settings: ArrayLike,
        measured: Sequence[Given],
        magnitudes: bool,
        names: Sequence[str] | None,
        time: ArrayLike | None = None,
        fixtures: Fixtures | None = None,
    ) -> "Measurements":
        """This is where a user's measurements are validated."""
        try:
            if isinstance(measured, skrf.Network | str):
                raise TypeError
            rows, measured = list(settings), list(measured)  # type: ignore[arg-type]
        except TypeError:
            raise InputError(
                "settings and measured must be lists, with one entry for each measurement"
            ) from None
        if not rows or len(rows) != len(measured):
            raise InputError(f"there are {len(rows)} sets of settings and {len(measured)} measurements")
        if isinstance(names, str) or not (names is None or hasattr(names, "__iter__")):
            raise InputError("names must be a list, with one name for each measurement")
        names = [] if names is None else list(map(str, names))
        names = names or [f"measurement {k + 1}" for k in range(len(rows))]
        if len(names) != len(rows):
            raise InputError(f"there are {len(rows)} measurements and {len(names)} names")
        if time is None:
            # A simulated bench drifts by the sweep, so the clock says nothing of it.
            real = [one for one in measured if isinstance(one, Measurement) and not one.simulated]
            stated = [one.time for one in real if one.time is not None]
            time = stated if len(stated) == len(rows) else np.arange(1, len(rows) + 1)
        time = seconds_of(time)
        if time.shape != (len(rows),):
            raise InputError(f"there are {len(rows)} measurements and {time.size} times")
        for k, name in enumerate(names):
            with naming(name):
                rows[k] = model.banks.checked(rows[k])
        ends = Ends(model, fixtures)
        each = [
            ends.bare(measurement_of(one, model, name)) for one, name in zip(measured, names, strict=True)
        ]
        simulated, h = all_simulated(each, names), np.stack([one.transfer for one in each], axis=1)
        if not np.nan_to_num(h).imag.any():
            check_linear(h.real, "the data", 0.0 if magnitudes else -1.0)
        scalar = [are_magnitudes(one) for one in h.swapaxes(0, 1)]
        if not magnitudes and all(scalar):
            warn("the measurements hold no phase, so they are taken as magnitudes")
        if all(scalar) and (largest := np.nanmax(abs(h))) > PASSIVE_WITHIN:
            warn(
                f"the magnitudes reach {largest:.3g}, which is {20 * np.log10(largest):+.1f} dB, more than a "
                "passive surface can receive. If they are in dB, give 10 ** (dB / 20). If they are in a "
                "detector's own units, so is every gain that the model gives"
            )
        for side, axis in (("output", 3), ("input", 2)):
            if (blind := np.flatnonzero(np.isnan(h).all(axis=(0, 1, axis)))).size:
                warn(f"{side} {blind[0] + 1} was never measured, so nothing checks what the model says of it")
        values = np.nan_to_num(h)
        magnitudes = bool(magnitudes) or all(scalar)
        values = abs(values).astype(complex) if magnitudes else values
        whole = np.stack([one.s for one in each], axis=1)
        return cls(np.array(rows), values, ~np.isnan(h), np.array(names), magnitudes, simulated, whole, time)

    def __len__(self) -> int:
        return len(self.settings)

    def only(self, rows: Indices) -> "Measurements":
        return replace(
            self,
            settings=self.settings[rows],
            values=self.values[:, rows],
            seen=self.seen[:, rows],
            names=self.names[rows],
            whole=self.whole[:, rows],
            time=self.time[rows],
        )

    @property
    def repeats(self) -> Indices:
        """For each measurement, the index of the first with the same settings."""
        _, first, kind = np.unique(
            self.settings.round(6) + 0.0, axis=0, return_index=True, return_inverse=True
        )
        return first[kind.ravel()]

    @property
    def distinct(self) -> int:
        return len(set(self.repeats))

    @property
    def numbers(self) -> float:
        """How many complex numbers are known at each frequency. A magnitude counts as half of one."""
        return self.seen[0].sum() / (2 if self.magnitudes else 1)

    @property
    def variance(self) -> float:
        """The mean square of what the settings change in an entry of H."""
        scatter = (abs(self.varying(self.values)) ** 2).sum() / self.seen.sum()
        return max(float(scatter) * len(self) / max(1, len(self) - 1), 1e-300)

    @property
    def noise_floor(self) -> float | None:
        """The model error of a perfect model, from the scatter among repeats. None if there are none.

        Each repeat is compared only with the next, so that a slow drift adds little.
        """
        order = np.argsort(self.repeats, kind="stable")
        same = np.diff(self.repeats[order]) == 0
        first, second = order[:-1][same], order[1:][same]
        both = self.seen[:, first] & self.seen[:, second]
        scatter, freedom = (
            (abs(self.values[:, first] - self.values[:, second])[both] ** 2).sum() / 2,
            both.sum(),
        )
        power = (abs(self.values) ** 2).sum() / self.seen.sum()
        # A copied file shows nothing of the noise.
        return float(scatter / freedom / power) if freedom and scatter > 1e-28 * power else None

    @property
    def phases_unknown(self) -> bool:
        """Whether the phase between some ports is left open: no chain of measured pairs joins them."""
        pairs = self.seen.any(axis=(0, 1))
        outputs, inputs = pairs.shape
        links = np.zeros((inputs + outputs,) * 2, bool)
        links[inputs:, :inputs] = pairs
        return self.magnitudes or connected_components(links, directed=False)[0] > 1

    def comparable(self, predicted: Complex) -> Complex:
        """What this bench would show of `predicted`, which is shaped as `values`."""
        return (abs(predicted) if self.magnitudes else predicted) * self.seen

    def misses(self, predicted: Complex) -> Floats:
        """‖H_model − H‖² of each measurement."""
        return (abs(self.comparable(predicted) - self.values) ** 2).sum(axis=(0, 2, 3))

    def mismatch(self, predicted: Complex) -> float:
        return float(self.misses(predicted).sum() / (abs(self.values) ** 2).sum())

    def varying(self, values: Complex) -> Complex:
        """`values` without each entry's mean over the measurements."""
        mean = values.sum(axis=1, keepdims=True) / np.maximum(self.seen.sum(axis=1, keepdims=True), 1)
        return (values - mean) * self.seen
