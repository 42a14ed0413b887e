"""Rebuild the tuned network from the files in this folder. It needs only scikit-rf.

    python rebuild.py

Put your own file in place of any part, with the same ports and frequencies, to see what that changes.
"""

import csv
from pathlib import Path

import skrf
from skrf.circuit import Circuit

HERE = Path(__file__).resolve().parent


def rebuild(folder: Path = HERE) -> skrf.Network:
    """The parts, joined as connections.csv says."""
    with open(folder / "connections.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    names = {row[key] for row in rows for key in ("from_file", "to_file")} - {""}
    parts = {name: skrf.Network(str(folder / name), name=name) for name in names}
    connections = []
    # A Circuit numbers its own ports in the order in which they appear.
    for row in sorted(rows, key=lambda row: (row["from_file"], int(row["from_port"]))):
        part, port = parts[row["to_file"]], int(row["to_port"]) - 1
        if row["from_file"]:
            start = parts[row["from_file"]], int(row["from_port"]) - 1
        else:
            start = Circuit.Port(part.frequency, f"port {row['from_port']}", part.z0[0, port]), 0
        connections.append([start, (part, port)])
    return Circuit(connections).network


if __name__ == "__main__":
    network = rebuild()
    name = f"sim.s{network.nports}p"
    difference = abs(network.s - skrf.Network(str(HERE / name)).s).max()
    print(f"The largest difference from {name} is {difference:.1e}")
