"""The sizes past which a network or its file is refused, before the memory is taken."""

MAX_PORTS = 8192
"""Ports of one network. One frequency point of this size takes 1 GiB."""

MAX_ENTRIES = 2**28
"""Complex entries of one network, points × ports²: 4 GiB."""

MAX_TOUCHSTONE_BYTES = 8 * 2**30
"""Size of one Touchstone file."""

MAX_RUNS = 2**14
"""Networks in one MDIF file, CITI file or table."""

MAX_ABSENT_ENTRIES = 2**22
"""Entries of those networks, over all points, that the file does not give and that are filled with zeros."""

MAX_CURRENTS = 2**15
"""The unknown currents of a channel whose S matrix is computed. A patch has several for each port."""


def too_large(ports: dict[str, int], points: int, currents: int = 1) -> str | None:
    """Why these S matrices are too large to hold, or None if they fit.

    `ports` gives each network's name and number of ports, and each port has `currents` unknowns.
    """
    most = min(MAX_PORTS, MAX_CURRENTS // currents)
    for name, count in ports.items():
        if count > most:
            return f"{name}: {count:,} ports are more than the limit of {most:,}"
    if (entries := points * sum(count**2 for count in ports.values())) > MAX_ENTRIES:
        return (
            f"this geometry at {points:,} frequencies has {entries:,} S-parameters (points × ports²); "
            f"the limit is {MAX_ENTRIES:,}: use fewer frequencies or smaller faces"
        )
    return None
