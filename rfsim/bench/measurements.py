"""Measurements as a bench gives them, turned into transfers on a model's frequencies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import skrf
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats, Indices
from rfsim.errors import InputError, naming, warn
from rfsim.models.base import Model
from rfsim.networks.align import resample
from rfsim.networks.convert import renormalized, validated

Measurement: TypeAlias = skrf.Network | ArrayLike
# Instruments write what they did not measure as 0, or as −200 dB or less.
_UNMEASURED = 1.0001e-10


def transfer_of(measured: Measurement, model: Model, label: str) -> Complex:
    """H at the model's frequencies, shaped (frequencies, outputs, inputs), with NaN where it is not known."""
    shape = len(model.frequencies), model.outputs, model.inputs
    if isinstance(measured, skrf.Network):
        h = transmission(measured, model, model.inputs, model.outputs, label)
    else:
        try:
            h = np.array(measured, complex)
        except (TypeError, ValueError):
            raise InputError(f"{label} must be a skrf.Network or an array of numbers") from None
        if h.shape != shape and (1, *h.shape) != shape:
            raise InputError(
                f"{label} has shape {h.shape}, but a transfer of this model has {shape} "
                "(frequencies, outputs, inputs)"
            )
        if np.isinf(h).any():
            raise InputError(f"{label} holds an infinite value; NaN stands for one that was not measured")
        h = h.reshape(shape)
    if np.isnan(h).all(axis=(1, 2)).any() or not np.nan_to_num(h).any():
        raise InputError(f"{label} holds no transmission from the inputs to the outputs")
    return h


def transmission(network: skrf.Network, model: Model, inputs: int, outputs: int, label: str) -> Complex:
    """The block of `network` from its first `inputs` ports to its `outputs` others, as `transfer_of`."""
    validated(network, label)
    if network.nports != inputs + outputs:
        raise InputError(
            f"{label} has {network.nports} ports, but needs {inputs + outputs}: "
            f"{inputs} input(s), then {outputs} output(s)"
        )
    known = abs(network.s).max(axis=0) > _UNMEASURED
    forward = known[inputs:, :inputs]
    if not forward.any() and known[:inputs, inputs:].any():
        raise InputError(f"{label} holds only the reverse transmission; the inputs must be the first ports")
    scalar = are_magnitudes(network.s[:, inputs:, :inputs])
    if (network.z0 != model.z0).any():
        if known.diagonal().all() and forward.all() and not scalar:
            with naming(label):
                network = renormalized(network, model.z0)
        else:
            warn(
                f"measurements that are not at {model.z0:g} Ω are used as they are, since only a whole "
                "complex S matrix can be renormalised"
            )
    try:
        h = resample(network.f, network.s[:, inputs:, :inputs], model.frequencies, label)
    except InputError as error:
        raise InputError(f"{error}. Measure there too, or narrow the model's frequencies") from None
    return np.where(forward, abs(h) if scalar else h, np.nan).astype(complex)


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

    @classmethod
    def of(
        cls,
        model: Model,
        settings: ArrayLike,
        measured: Sequence[Measurement],
        magnitudes: bool,
        names: Sequence[str] | None,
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
        names = names or [f"measurement {k + 1}" for k in range(len(rows))]
        if len(names) != len(rows):
            raise InputError(f"there are {len(rows)} measurements and {len(names)} names")
        for k, name in enumerate(names):
            with naming(name):
                rows[k] = model.banks.checked(rows[k])
        h = np.stack([transfer_of(one, model, name) for one, name in zip(measured, names, strict=True)], 1)
        scalar = [are_magnitudes(one) for one in h.swapaxes(0, 1)]
        if not magnitudes and all(scalar):
            warn("the measurements hold no phase, so they are taken as magnitudes")
        for side, axis in (("output", 3), ("input", 2)):
            if (blind := np.flatnonzero(np.isnan(h).all(axis=(0, 1, axis)))).size:
                warn(f"{side} {blind[0] + 1} was never measured, so nothing checks what the model says of it")
        values = np.nan_to_num(h)
        magnitudes = bool(magnitudes) or all(scalar)
        values = abs(values).astype(complex) if magnitudes else values
        return cls(np.array(rows), values, ~np.isnan(h), np.array(names), magnitudes)

    def __len__(self) -> int:
        return len(self.settings)

    def only(self, rows: Indices) -> "Measurements":
        return replace(
            self,
            settings=self.settings[rows],
            values=self.values[:, rows],
            seen=self.seen[:, rows],
            names=self.names[rows],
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
