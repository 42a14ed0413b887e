"""One simulation: a run for each driven port, each in a folder of its own, and the checked result."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import skrf

from rfsim.errors import InputError
from rfsim.fullwave.model import PORT_OHMS, Model
from rfsim.fullwave.program import HOW_TO_INSTALL, MODEL_FILE, find_program, run_port
from rfsim.fullwave.records import Column, assembled, read_column
from rfsim.networks.convert import make_network
from rfsim.runs.pool import Pool

TOLERANCE = 5e-3
"""In units of S: how far the result may be from passive, and from reciprocal."""

# For the estimate before a run: openEMS on one core of a desktop computer, and a patch of usual bandwidth.
_CELLS_PER_SECOND = 80e6
_RINGING_PERIODS = 35
_BYTES, _BYTES_PER_CELL = 35e6, 140


class Size(NamedTuple):
    """Of one run."""

    cells: int
    bytes: float
    seconds: float

    @classmethod
    def of(cls, model: Model) -> "Size":
        mesh = model.mesh
        simulated = model.pulse_seconds + 3 * model.echo_seconds + _RINGING_PERIODS / model.boards.hz
        updates = mesh.cells * simulated / mesh.time_step
        return cls(mesh.cells, _BYTES + _BYTES_PER_CELL * mesh.cells, updates / _CELLS_PER_SECOND)


class Solved(NamedTuple):
    network: skrf.Network
    checks: dict[str, Any]
    """The figures of the checks that it passed, as summary.json gives them."""


@dataclass(frozen=True, eq=False)
class Simulation:
    model: Model
    folder: Path

    def port_folder(self, port: int) -> Path:
        """Where the run that drives `port`, from 0, has its model and its records."""
        return self.folder / f"port_{port + 1}"

    def finished(self) -> dict[int, Column]:
        """The runs whose records have settled, wherever they were made."""
        driven = self.model.boards.driven()
        columns = {port: read_column(self.model, port, self.port_folder(port)) for port in driven}
        return {port: column for port, column in columns.items() if column is not None and column.settled}

    def solve(self, finished: dict[int, Column], pool: Pool, progress: Callable[[int], object]) -> Solved:
        """Run the ports that are not `finished`. `progress` is told how many of them are done."""
        columns = dict(finished)
        if waiting := [port for port in self.model.boards.driven() if port not in finished]:
            if (program := find_program()) is None:
                raise InputError(
                    f"the program openEMS was not found. {HOW_TO_INSTALL}. The models are in {self.folder}. "
                    f'To run them on another computer, run "openEMS {MODEL_FILE}" there in each port\'s '
                    "folder, copy the folders back, and repeat this command with --resume"
                )
            with closing(pool.map(_run, (self, program), waiting)) as runs:
                for port, column in runs:
                    columns[port] = column
                    progress(len(columns) - len(finished))
        return self._checked(columns)

    def _checked(self, columns: dict[int, Column]) -> Solved:
        s = assembled(self.model, columns)
        gain, asymmetry = np.linalg.norm(s, 2, axis=(1, 2)).max(), abs(s - s.swapaxes(1, 2)).max()
        faults = []
        if gain > 1 + TOLERANCE:
            faults.append(f"not passive: its largest singular value is {gain:.4g}")
        if asymmetry > TOLERANCE:
            faults.append(f"not reciprocal: S and its transpose differ by {asymmetry:.2g}")
        if faults:
            raise InputError(
                f"the result of openEMS is {', and '.join(faults)}. Each run's log is in {self.folder}. "
                "Run it again without --resume, or on a finer mesh"
            )
        checks = {
            "last_change": max(column.change for column in columns.values()),
            "simulated_ns": 1e9 * max(column.seconds for column in columns.values()),
            "largest_singular_value": float(gain),
            "asymmetry": float(asymmetry),
        }
        return Solved(make_network(self.model.f_hz, (s + s.swapaxes(1, 2)) / 2, PORT_OHMS), checks)


def _run(payload: tuple[Simulation, str], port: int) -> Column:
    simulation, program = payload
    return run_port(program, simulation.model, port, simulation.port_folder(port))
