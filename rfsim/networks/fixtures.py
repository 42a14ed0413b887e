"""Known two-ports between an analyser and the ports of a network, and their removal.

With each fixture's four S-parameters as diagonal matrices, and its port 1 at the analyser, that measures

    M = F11 + F12·S·(I − F22·S)⁻¹·F21

So with X = F12⁻¹·(M − F11)·F21⁻¹, the network itself is S = (I + X·F22)⁻¹·X.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import skrf

from rfsim.arrays import Complex, Floats
from rfsim.errors import InputError, naming, plural, warn
from rfsim.networks.align import resample
from rfsim.networks.convert import make_network, renormalized, single_impedance, validated
from rfsim.networks.frequency import format_frequency
from rfsim.networks.unmeasured import measured

# A fixture that passes less than this, either way, leaves only noise.
LEAST_TRANSMISSION = 1e-6
# Against hardware of 10 dB return loss, this reflection changes a wave by 1 %.
WELL_MATCHED = 0.03
_THROUGH = np.array([[0, 1], [1, 0]], complex)
Side: TypeAlias = skrf.Network | Sequence[skrf.Network | None] | None


class Fixtures:
    """Known two-ports, such as cables and switch paths, between the analyser and the hardware.

    inputs, outputs: a Network for each of those ports, in their order, with its port 1 at the analyser.
        None stands for a port that has no fixture, or for a whole side.

    `calibrate`, `learn`, `trim` and `measure` take them as `fixtures`, and remove them from each measurement.

        fixtures = rfsim.Fixtures(inputs=[cable], outputs=[path_1, path_2])
        bare = fixtures.removed_from(network, inputs=1)
    """

    def __init__(self, inputs: Side = None, outputs: Side = None) -> None:
        self.inputs, self.outputs = _listed(inputs, "inputs"), _listed(outputs, "outputs")

    def __repr__(self) -> str:
        counts = (sum(one is not None for one in side) for side in (self.inputs, self.outputs))
        return "<Fixtures: {} at the inputs, {} at the outputs>".format(*counts)

    def at(self, frequencies: Floats, z0: float, inputs: int, outputs: int) -> Complex:
        """The S matrices, shaped (frequencies, inputs + outputs, 2, 2). A port without one has a through."""
        matrices = []
        for name, side, count in (("input", self.inputs, inputs), ("output", self.outputs, outputs)):
            if side and len(side) != count:
                raise InputError(
                    f"{plural(len(side), 'two-port')} for {plural(count, name)}; give one for each, in their "
                    "order"
                )
            for number, one in enumerate(side or [None] * count, 1):
                through = np.tile(_THROUGH, (len(frequencies), 1, 1))
                matrices.append(through if one is None else _at(one, frequencies, z0, f"{name} {number}"))
        return np.stack(matrices, axis=1)

    def removed_from(self, network: skrf.Network, inputs: int | None = None) -> skrf.Network:
        """`network` at the fixtures' port 2. Its first `inputs` ports are inputs; by default, as listed."""
        validated(network, "the network")
        if inputs is None:
            inputs = len(self.inputs) or network.nports - len(self.outputs)
        if not 0 <= inputs <= network.nports:
            raise InputError(f"the network has only {plural(network.nports, 'port')}")
        z0 = single_impedance(network) or 50.0
        two_ports = self.at(network.f, z0, inputs, network.nports - inputs)
        s = removed(np.where(measured(network.s), renormalized(network, z0).s, np.nan), two_ports)
        return make_network(
            network.f,
            np.nan_to_num(s),
            z0,
            name=network.name,
            port_names=network.port_names,
            comments=network.comments,
        )


def removed(s: Complex, two_ports: Complex, magnitudes: bool = False) -> Complex:
    """`s`, which has NaN for what was not measured, without the `two_ports` that `Fixtures.at` gives."""
    (f11, f12), (f21, f22) = np.moveaxis(two_ports, (2, 3), (0, 1))
    unknown, eye, paths = np.isnan(s), np.eye(s.shape[1]), f12[:, :, None] * f21[:, None]
    if (magnitudes or unknown.any()) and (worst := abs(f22).max()) > WELL_MATCHED:
        warn(
            "only a whole complex S matrix can be freed of the fixtures' mismatch, which is up to "
            f"{20 * np.log10(worst):.0f} dB. Their loss and delay are removed, but reflections between them "
            "and the hardware stay in the measurements"
        )
    if magnitudes:
        return np.where(eye, np.nan, s / abs(paths))
    x = np.where(unknown, 0, s - f11[:, :, None] * eye) / paths
    try:
        return np.where(unknown, np.nan, np.linalg.solve(eye + x * f22[:, None], x))
    except np.linalg.LinAlgError:
        raise InputError("no network behind these fixtures gives this measurement") from None


def added(s: Complex, two_ports: Complex) -> Complex:
    """What an analyser measures of `s` through the `two_ports`."""
    (f11, f12), (f21, f22) = np.moveaxis(two_ports, (2, 3), (0, 1))
    eye = np.eye(s.shape[1])
    return f11[:, :, None] * eye + f12[:, :, None] * np.linalg.solve(eye - s * f22[:, None], s) * f21[:, None]


def _listed(side: Side, name: str) -> list[skrf.Network | None]:
    listed = [] if side is None else [side] if isinstance(side, skrf.Network) else side
    if not isinstance(listed, list | tuple):
        raise InputError(f"{name} must be a list of two-ports, with one for each port")
    for number, one in enumerate(listed, 1):
        if one is not None and validated(one, f"{name}: entry {number}").nports != 2:
            raise InputError(
                f"{name}: {one.name or f'entry {number}'} has {plural(one.nports, 'port')}, but a fixture "
                "has 2"
            )
    return list(listed)


def _at(fixture: skrf.Network, frequencies: Floats, z0: float, port: str) -> Complex:
    with naming(port):
        label = fixture.name or "its fixture"
        if not measured(fixture.s)[[0, 1], [1, 0]].all():
            raise InputError(f"{label} lacks S21 or S12, and both are needed to remove it")
        s = resample(fixture.f, renormalized(fixture, z0).s, frequencies, label)
        if (blocked := abs(s[:, [0, 1], [1, 0]]).min(axis=1) < LEAST_TRANSMISSION).any():
            raise InputError(
                f"{label} does not transmit both ways at {format_frequency(frequencies[blocked.argmax()])}"
            )
    return np.asarray(s)
