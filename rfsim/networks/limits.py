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
