"""From a state as it was recorded to the cell alone: its ports, the entries it lacks, and its planes."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import skrf

from rfsim.arrays import Floats
from rfsim.cells.measured import typical_impedance
from rfsim.errors import InputError, naming, plural, warn
from rfsim.networks.align import resample, shared_grid
from rfsim.networks.convert import format_impedance, make_network, referred_as, renormalized
from rfsim.networks.formats.runs import Run
from rfsim.networks.frequency import format_frequency
from rfsim.networks.ports import PortSpec, modes_of_one_port, pick_ports, subnetwork
from rfsim.networks.unmeasured import undriven_ports

# A through that reflects more than this, −15 dB, leaves an error in the states that is worth a word.
_MATCHED_WITHIN = 0.178
_NOTHING = 1e-9
# The share of the incident power above which a port that is left out matters to the cell.
_MUCH_POWER = 0.25
_SERIES_ADVICE = (
    'For a part in series between two ports, such as a diode, give ports = 1 and termination = "short"; '
    'for a part in shunt, termination = "open"'
)


@dataclass(frozen=True)
class Planes:
    """What the user says of how the states were recorded."""

    ports: PortSpec | None = None
    termination: str | complex | None = None
    reference: Run | None = None
    fixtures: Sequence[Run] = ()
    symmetric: bool = False
    mode_z0: float | None = None
    one_port: bool = False
    """Whether the cell must be a reflector."""

    def cells(self, runs: Sequence[Run], label: str) -> list[Run]:
        """The one-port or two-port of each state. `label` names them all in a warning."""
        self._check_ports(runs, label)
        if self.mode_z0 is not None:
            runs = [self._put_back(run, self.mode_z0) for run in runs]
        self._warn_of_dropped_power(runs, label)
        through = self.reference is not None and _transmits(self.reference.network)
        # A through, or a fixture at each end, belongs to the whole two-port, before one port is ended.
        whole = len(self.fixtures) == 2 or (self.termination is not None and not self.fixtures)
        late = runs[0].network.nports == 2 and (through or (whole and self.reference is None))
        reference = self.reference
        if reference is not None and not late and reference.network.nports == runs[0].network.nports:
            reference = self._picked(reference)
        states = self._completed(runs if late else [self._picked(run) for run in runs], label)
        if reference is not None or self.fixtures:
            states = self._moved(states, reference)
        return [self._picked(run) for run in states] if late else states

    def _check_ports(self, runs: Sequence[Run], label: str) -> None:
        """Refuse ports that cannot be the cell's, and say which can."""
        network, kept = runs[0].network, self._kept(runs[0])
        names = [network.port_names[port] for port in kept] if network.port_names else []
        if modes_of_one_port(names):
            cause = f"{' and '.join(names[:4])} are modes of one port, and not the two sides of a cell"
        elif len(kept) > 2:
            cause = f"a cell has one port or two, but the states have {len(kept)} ports"
        elif self.one_port and len(kept) == 2:
            cause = "a reflecting cell, or a diagonal load, needs one-port states"
        else:
            ended = str(self.termination).strip().lower() not in ("none", "matched")
            others = [name for name in network.port_names or () if ended and name not in names]
            if twins := [other for other in others if any(modes_of_one_port([other, n]) for n in names)]:
                warn(
                    f"{label}: {twins[0]} is another mode of a port that is kept, so it radiates and "
                    f"cannot end in {self.termination!r}; leave out the termination"
                )
            return
        raise InputError(f"{label}: {cause}. {_ports_advice(runs, self.one_port)}")

    def _put_back(self, run: Run, ohms: float) -> Run:
        """A state at its modes' own impedance, which has to come before a port is left matched."""
        if not run.given.all():
            raise InputError(f"{run.account.label}: mode_z0 needs every entry of the matrix")
        return replace(
            run, network=renormalized(self._both_ways(run.network, "mode_z0 cannot be used"), ohms)
        )

    def _kept(self, run: Run) -> list[int]:
        if self.ports is None:
            return list(np.flatnonzero((run.given | run.given.T).any(axis=0)).tolist())
        with naming(f"{run.account.label}: ports"):
            return pick_ports(run.network, self.ports)

    def _warn_of_dropped_power(self, runs: Sequence[Run], label: str) -> None:
        """A port that is left matched by default absorbs what reaches it, which is seldom meant."""
        if self.ports is None or self.termination is not None:
            return
        share = 0.0
        for network, kept in ((run.network, self._kept(run)) for run in runs):
            dropped = np.delete(network.s[:, :, kept], kept, axis=1)
            share = max(share, float((abs(dropped) ** 2).sum(axis=1).mean(axis=0).max()))
        if share > _MUCH_POWER:
            remedy = _SERIES_ADVICE if _may_be_a_part(runs[0]) else "Check that ports names the right ones"
            warn(
                f"{label}: the ports that are left out are matched and take up to {100 * share:.0f} % of the "
                f'power. {remedy}. If that loss is meant, write termination = "matched"'
            )

    def _picked(self, run: Run) -> Run:
        network, kept = run.network, self._kept(run)
        if len(kept) > 2:
            raise InputError(f"{network.name}: it has {len(kept)} ports, but the states have one or two")
        if kept == list(range(network.nports)):
            return run
        termination = "matched" if self.termination is None else self.termination
        matched = str(termination).strip().lower() == "matched"
        if run.given.all() and (kept[0] == 1 or not matched):
            network = self._both_ways(network, "port 2 cannot be used")
        if matched:
            # A matched port sends nothing back, so the others keep their numbers and their impedances.
            s, z0 = network.s[:, kept][:, :, kept], network.z0[:, kept]
            picked = make_network(network.f, s, z0, name=network.name, s_def=network.s_def)
        elif not run.given.all():
            raise InputError(f"{network.name}: a termination needs every entry of the matrix")
        else:
            picked = subnetwork(network, kept, termination, typical_impedance(network))
        return replace(run, network=picked, given=run.given[np.ix_(kept, kept)])

    def _completed(self, runs: Sequence[Run], label: str) -> list[Run]:
        """Fill in what a file leaves out: by reciprocity, then by symmetry, and else as matched."""
        states, said = [], dict[str, None]()
        for run in runs:
            network, s = run.network, run.network.s.copy()
            if not (run.given[-1, 0] or run.given[0, -1]):
                what = "reflection of this port" if network.nports == 1 else "transmission between its ports"
                ris = ". For a RIS, give ports = 1" if run.given[0, 0] else ""
                raise InputError(f"{run.account.label}: the file does not give the {what}{ris}")
            for i, j in np.argwhere(~run.given):
                if not run.given[1 - i, 1 - j]:
                    said[f"S11 = S22 = 0 at {format_impedance(network.z0[0, 0])}"] = None
                    continue
                s[:, i, j] = s[:, 1 - i, 1 - j]
                if not self.symmetric:
                    said[f"S{i + 1}{j + 1} = S{2 - i}{2 - j}"] = None
            states.append(run if run.given.all() else replace(run, network=_with(network, s)))
        if said:
            ris = ". For a RIS, give ports = 1" if runs[0].given.sum() == 1 else ""
            warn(f"{label}: it does not give every entry of a two-port; assumed {' and '.join(said)}{ris}")
        return [replace(run, given=np.ones_like(run.given)) for run in states]

    def _moved(self, states: list[Run], reference: Run | None) -> list[Run]:
        """The states without the fixtures, and then over the reference, on the band that all share."""
        ports = states[0].network.nports
        if reference is not None:
            _check_reference(reference.network, ports)
        if len(self.fixtures) > ports:
            raise InputError(
                f"fixtures: states of {plural(ports, 'port')} take at most {ports}, not {len(self.fixtures)}"
            )
        if len(self.fixtures) == 1 and ports == 2:
            warn(f"{self.fixtures[0].network.name} is removed from both ports, with port 2 towards the cell")
        swept = [run.network for run in (*states, reference, *self.fixtures) if run and not run.flat]
        grid = shared_grid([n.f for n in swept], [n.name for n in swept]) if swept else np.zeros(1)
        fixtures = [_fixture(run, grid) for run in self.fixtures]
        if len(fixtures) == 1 and ports == 2:
            fixtures.append(fixtures[0].flipped())
        standard = None if reference is None else self._bare(_on(reference, grid), fixtures)
        if standard is not None and ports == 2 and (worst := _mismatch(standard)) > _MATCHED_WITHIN:
            warn(
                f"{standard.name}: this through reflects up to {20 * np.log10(worst):.1f} dB. "
                "Normalising takes out its loss and delay but not its mismatch; for that, give fixtures"
            )
        moved = []
        for run in states:
            if run.network.nports != ports:
                raise InputError(f"{run.network.name}: states must be all two-ports or all one-ports")
            network = self._bare(_on(run, grid), fixtures)
            network = network if standard is None else _normalised(network, standard)
            moved.append(replace(run, network=network, flat=not swept))
        return moved

    def _both_ways(self, network: skrf.Network, task: str) -> skrf.Network:
        if network.nports != 2 or 1 not in undriven_ports(network.s):
            return network
        if not self.symmetric:
            raise InputError(
                f"{network.name}: S12 and S22 were not measured, and {task} without them; "
                'if what was measured is symmetric, set assume = "symmetric"'
            )
        return _with(network, np.stack([network.s[:, :, 0], network.s[:, ::-1, 0]], axis=2))

    def _bare(self, network: skrf.Network, fixtures: list[skrf.Network]) -> skrf.Network:
        if not fixtures:
            return network
        network = self._both_ways(network, "fixtures cannot be removed")
        try:
            with np.errstate(all="ignore"):
                bare = fixtures[0].inv ** renormalized(network, 50.0)
                bare = bare ** fixtures[1].inv if len(fixtures) == 2 else bare
                return _with(network, referred_as(bare, network).s)
        except np.linalg.LinAlgError:
            raise InputError(
                f"{network.name}: no cell inside these fixtures gives this measurement"
            ) from None


def _may_be_a_part(run: Run) -> bool:
    """Whether a two-port may be a diode between circuit ports. A port with modes is a field solver's."""
    names = run.network.port_names or ()
    return run.network.nports == 2 and not any(modes_of_one_port([name, name]) for name in names)


def _ports_advice(runs: Sequence[Run], one_port: bool) -> str:
    """The first port that was driven, and the port on another side to which it transmits most."""
    network, first = runs[0].network, int(runs[0].given.any(axis=0).argmax())
    names = network.port_names or [""] * network.nports
    passed = sum(
        abs(run.network.s[:, :, first]).mean(axis=0) for run in runs if run.network.nports == len(names)
    )
    beyond = [p for p, name in enumerate(names) if p != first and not modes_of_one_port([names[first], name])]

    def key(*ports: int) -> str:
        with suppress(InputError):
            if pick_ports(network, text := ",".join(names[port] for port in ports)) == list(ports):
                return f'ports = "{text}"'
        return f"ports = {first + 1}" if len(ports) == 1 else f'ports = "{first + 1},{ports[1] + 1}"'

    advice = f"For the reflection at one port or in one mode, name it, as in {key(first)}"
    if beyond and not one_port:
        return (
            f"{advice}. For a transmitting cell, write {key(first, max(beyond, key=np.asarray(passed).item))}"
        )
    return f"{advice}. {_SERIES_ADVICE}" if _may_be_a_part(runs[0]) else advice


def _with(network: skrf.Network, s: np.ndarray) -> skrf.Network:
    return make_network(
        network.f, s, network.z0, name=network.name, port_names=network.port_names, s_def=network.s_def
    )


def _on(run: Run, grid: Floats) -> skrf.Network:
    own = run.network
    if run.flat:
        s, z0 = own.s.repeat(len(grid), axis=0), own.z0[0]
    else:
        s = resample(own.f, own.s, grid, own.name)
        z0 = own.z0[0] if (own.z0 == own.z0[0]).all() else resample(own.f, own.z0, grid, own.name)
    return make_network(grid, s, z0, name=own.name, s_def=own.s_def)


def _transmits(network: skrf.Network) -> bool:
    """Whether a two-port is a through, however lossy, and not a plate, which passes next to nothing."""
    size = abs(network.s).mean(axis=0)
    return network.nports == 2 and max(size[1, 0], size[0, 1]) > 0.1 * size[0, 0]


def _mismatch(through: skrf.Network) -> float:
    return float(abs(through.s[:, [0, 1], [0, 1]]).max())


def _check_reference(network: skrf.Network, ports: int) -> None:
    if network.nports != ports:
        need = "a through" if ports == 2 else "a metal plate"
        raise InputError(
            f"reference: {network.name} has {plural(network.nports, 'port')} and the states {ports}; "
            f"they need {need} with the same ports" + ", or ports = 1 for a plate" * (network.nports == 1)
        )


def _fixture(run: Run, grid: Floats) -> skrf.Network:
    with naming(f"fixtures: {run.network.name}"):
        if run.network.nports != 2 or not run.given.all():
            raise InputError("a fixture must be a whole two-port")
        network = renormalized(_on(run, grid), 50.0)
        both_ways = abs(network.s[:, 1, 0] * network.s[:, 0, 1])
        # scikit-rf inverts a fixture's S matrix, and returns noise where that is singular.
        if (bad := (both_ways < _NOTHING) | (abs(np.linalg.det(network.s)) < 1e-6 * both_ways)).any():
            raise InputError(
                f"it cannot be removed at {format_frequency(grid[bad.argmax()])}, where it does not transmit "
                "both ways or its S matrix is singular"
            )
    return network


def _normalised(state: skrf.Network, standard: skrf.Network) -> skrf.Network:
    """`state` at the planes where `standard` is a plate, S11 = −1, or a through, S21 = S12 = 1.

    A through with transmissions T21 and T12 is taken as two equal, matched halves. S21 is divided by T21
    and S12 by T12. A reflection crosses one half there and back, so S11 and S22 are divided by √(T21·T12).
    """
    if (standard.z0 != state.z0).any():
        standard = referred_as(renormalized(standard, 50.0), state)
    forward, back = standard.s[:, -1, 0], standard.s[:, 0, -1]
    # A through measured one way is reciprocal.
    forward, back = (
        own if abs(own).max() > _NOTHING else other for own, other in ((forward, back), (back, forward))
    )
    if (dead := np.minimum(abs(forward), abs(back)) < _NOTHING).any():
        what = (
            "reflects nothing, so it is no plate"
            if state.nports == 1
            else "passes nothing, so it is no through"
        )
        raise InputError(f"reference: at {format_frequency(state.f[dead.argmax()])}, {standard.name} {what}")
    if state.nports == 1:
        return _with(state, -state.s / standard.s)
    mean = forward * np.sqrt(back / forward)
    return _with(state, state.s / np.moveaxis(np.array([[mean, back], [forward, mean]]), -1, 0))
