"""The my_bench.py that `rfsim init --bench` writes."""

BENCH_FILE = "my_bench.py"
BENCH = '''\
"""Your bench, for: rfsim measure design.toml --bench my_bench.py --out run

As it stands, this file rehearses on a simulated bench. To measure, change the two functions, and delete the
rehearsal. Code outside the functions runs once, so that is the place to open connections.
"""

from pathlib import Path

import rfsim

# The rehearsal. Its cells are not quite those of the design, and its cables drift and are bumped once.
design = rfsim.load_design(Path(__file__).with_name("design.toml"))
rehearsal = rfsim.SimulatedBench(design.model, drift_deg=10, bump_deg=20, fixtures=design.fixtures)

# Your instruments might be opened like this. The analyser needs: pip install "rfsim[visa]"
# controller = serial.Serial("COM3", 115200, timeout=5)
# analyser = rfsim.Analyser("TCPIP::<host>::hislip0::INSTR", driver="ZNA", ports=(1, 2))


def program(state):
    """Set the cells, and return only once they have settled.

    state.settings is a flat array, layer 1 first, with phases in radians.
    Discrete cells also have state.codes, with each cell's code from 0, and state.word, such as "0xB2".
    """
    rehearsal.program(state)
    # controller.write(f"SET {state.word}\\n".encode())
    # if controller.readline().strip() != b"OK":
    #     raise RuntimeError("the controller did not answer")
    # time.sleep(0.01)


def measure():
    """Start a new sweep, wait for its end, and return it.

    Return a skrf.Network with the inputs first, or H as (frequencies, outputs, inputs), or its magnitudes.
    """
    return rehearsal.measure()
    # return analyser()
'''
