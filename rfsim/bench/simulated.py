"""A bench to rehearse on: a model as the truth, with the faults that hardware has."""

import zlib
from collections import Counter
from dataclasses import replace

import numpy as np
import skrf
from numpy.typing import ArrayLike

from rfsim.arrays import real_number, whole_number
from rfsim.bench.black_box import BlackBox
from rfsim.bench.data.measurements import Ends
from rfsim.bench.plan import plan
from rfsim.bench.state import State
from rfsim.cells.banks import require_hardware
from rfsim.models.base import Model
from rfsim.models.port_map import PortMap
from rfsim.networks.fixtures import Fixtures, added
from rfsim.provenance import Provenance

# The most that a wave keeps of its amplitude in one pass through a simulated room.
ROOM_NORM = 0.9


class SimulatedBench:
    """Call it with settings, and it gives the Network that an analyser would.

    phase_deg: the RMS phase error of each element.
    loss_db, loss_spread_db: the mean and RMS spread of each element's added loss.
    stuck: how many settings stay at a random value.
    cables: whether each input and output has a lossless cable of random phase.
    leakage_db: how far a fixed path past the layers is below the RMS entry of H at random settings.
    noise_db: how far the noise is below the RMS entry of each measurement's H. None is no noise.
    drift_deg, drift_db: how far the phase and the gain of H drift in a hundred sweeps. Each cable drifts at
        a rate of its own, and these are for the pair that drifts most.
    bump_deg, bump_at: the last output's cable turns by so much just before that sweep, counted from 1.
    fixtures: two-ports that the analyser measures through.

    It is also a bench for `measure`, with `program` and `measure`.

    For a `BlackBox`, the hardware is a lossy, reciprocal room that the `seed` draws.

    `truth` is the model with those faults, and `stuck` lists its stuck (layer, element). Each Network says
    in its comments that it is simulated, and so does a model that is calibrated on it.

    In `monte_carlo`, `loss_db` is the spread of the loss and not its mean, and `stuck` is each setting's
    chance of sticking and not a count.

        bench = rfsim.SimulatedBench(stack, stuck=2, cables=True)
        measured = [bench(settings) for settings in rfsim.plan(stack)]
    """

    def __init__(
        self,
        model: Model | BlackBox,
        *,
        phase_deg: float = 25.0,
        loss_db: float = 1.0,
        loss_spread_db: float = 0.3,
        stuck: int = 0,
        cables: bool = False,
        leakage_db: float | None = None,
        noise_db: float | None = 50.0,
        seed: int = 0,
        drift_deg: float = 0.0,
        drift_db: float = 0.0,
        bump_deg: float = 0.0,
        bump_at: int = 20,
        fixtures: Fixtures | None = None,
    ) -> None:
        require_hardware(model)
        self._seed = whole_number(seed, "seed", 0)
        if isinstance(model, BlackBox):
            model = _room(model, np.random.default_rng([self._seed, 0x200F]))
        port_map = PortMap(model)
        phase = np.radians(real_number(phase_deg, "phase_deg", 0, 180))
        loss = real_number(loss_db, "loss_db", 0, 100)
        spread = real_number(loss_spread_db, "loss_spread_db", 0, 20)
        self._noise = 0.0 if noise_db is None else 10 ** (-real_number(noise_db, "noise_db", -20) / 20)
        self._asked = Counter[int]()
        # One stream for each kind of fault, so that adding one leaves the others as they were.
        cells, sticking, ends, leaking, drifting = np.random.default_rng([self._seed, 0x51B]).spawn(5)
        rates = drifting.uniform(0.2, 1, port_map.ends)
        rates /= 100 * (rates[: model.inputs].max(initial=0) + rates[model.inputs :].max(initial=0))
        gain, turning = (
            real_number(drift_db, "drift_db", -20, 20),
            real_number(drift_deg, "drift_deg", -3600, 3600),
        )
        self._rates = rates * (gain * np.log(10) / 20 + 1j * np.radians(turning))
        self._bump = (
            whole_number(bump_at, "bump_at", 1),
            np.radians(real_number(bump_deg, "bump_deg", -360, 360)),
        )
        self._two_ports, self._sweeps = Ends(model, fixtures).two_ports, 0
        self._programmed = model.nearest(np.zeros(model.size))
        factors, faces = np.ones(port_map.size, complex), iter(port_map.faces)
        for bank in model.banks:
            turn, lost = np.repeat(cells.normal(size=(2, bank.places)), bank.elements // bank.places, axis=1)
            for _ in range(bank.sides):
                factors[next(faces)] = np.exp(0.5j * phase * turn) * 10 ** (-(loss + spread * lost) / 40)
        if cables:
            factors[: port_map.ends] = np.exp(2j * np.pi * ends.random(port_map.ends))
        parts = port_map.scaled([network.s for network in port_map.networks], factors)
        leakage = port_map.leakage * np.outer(factors[: port_map.ends], factors[: port_map.ends])
        simulated = replace(model.provenance.uncalibrated(), simulated=True)
        self.truth = port_map.rebuilt(parts, leakage, simulated)
        if leakage_db is not None:
            level = np.sqrt(np.mean([abs(self.truth.transfer(row)) ** 2 for row in plan(model, 4)]))
            level *= 10 ** (-real_number(leakage_db, "leakage_db", -60) / 20)
            path = level * _unit_noise(leaking, (model.outputs, model.inputs))
            leakage[:, model.inputs :, : model.inputs] += path
            leakage[:, : model.inputs, model.inputs :] += path.T
            self.truth = port_map.rebuilt(parts, leakage, simulated)
        free = [
            (q, k + 1)
            for q, bank in enumerate(model.banks, 1)
            for k in range(bank.count * len(bank.cell.parts))
            if bank.held is None or np.isnan(bank.held.flat[k])
        ]
        chosen = sticking.permutation(len(free))[: whole_number(stuck, "stuck", 0, len(free))]
        self.stuck = sorted(free[k] for k in chosen)
        kinds = {place: model.cells[place[0] - 1] for place in self.stuck}
        values = {place: cell.nearest(cell.random(sticking, 1))[0, 0] for place, cell in kinds.items()}
        self.truth = self.truth.with_fixed(values)

    def __repr__(self) -> str:
        return f"<SimulatedBench of {self.truth!r}>"

    def __call__(self, settings: ArrayLike) -> skrf.Network:
        network, inputs = self.truth.network(settings), self.truth.inputs
        logs, self._sweeps = self._rates * self._sweeps, self._sweeps + 1
        logs[-1] += 1j * self._bump[1] * (self._sweeps >= self._bump[0])
        network.s = network.s * np.exp(logs[:, None] + logs)
        if self._two_ports is not None:
            network.s = added(network.s, self._two_ports)
        # The noise follows the settings, so a command that starts afresh for each measurement varies it too.
        key = zlib.crc32(self.truth.banks.checked(settings).astype("<f4").tobytes())
        self._asked[key] += 1
        rng = np.random.default_rng([self._seed, key, self._asked[key]])
        level = np.sqrt((abs(network.s[:, inputs:, :inputs]) ** 2).mean(axis=(1, 2), keepdims=True))
        network.s = network.s + self._noise * level * _unit_noise(rng, network.s.shape)
        return network

    def program(self, state: State) -> None:
        """Keep the settings of `state` for `measure`."""
        self._programmed = state.settings

    def measure(self) -> skrf.Network:
        """The Network of a sweep at the settings that were last programmed."""
        return self(self._programmed)


def _room(box: BlackBox, rng: np.random.Generator) -> Model:
    """Lossy, reciprocal surroundings in which every port couples to every other, at random."""
    s = _unit_noise(rng, (box.inputs + box.outputs + box.banks[0].count,) * 2)
    s = ROOM_NORM * (s + s.T) / np.linalg.norm(s + s.T, 2)
    return box.filled(np.tile(s, (len(box.frequencies), 1, 1)), Provenance())


def _unit_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)
