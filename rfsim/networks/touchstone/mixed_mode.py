"""Mixed-mode data, converted to the single-ended ports that it describes."""

import re
from dataclasses import dataclass

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.errors import InputError
from rfsim.files.text import excerpt

_MODE = re.compile(r"([DC])([0-9]{1,9}),([0-9]{1,9})|S([0-9]{1,9})")


@dataclass(frozen=True)
class Modes:
    """The orthogonal matrix that takes single-ended waves to the modes' waves, and each mode's impedance."""

    transform: Floats
    z0: Floats

    def single_ended(self, s: Complex) -> Complex:
        """The single-ended S matrices for the mixed-mode `s`."""
        return np.asarray(self.transform.T @ s @ self.transform, dtype=complex)


def parse_modes(order: str, z0: Floats) -> Modes:
    """The modes of a [Mixed-Mode Order] such as "D1,2 C1,2 S3", among ports of impedances `z0`."""
    ports, words = len(z0), re.sub(r"\s*,\s*", ",", order.upper()).split()
    if len(words) != ports:
        raise InputError(f"[Mixed-Mode Order] lists {len(words)} modes for {ports} ports")
    transform, mode_z0 = np.zeros((ports, ports)), np.empty(ports)
    for row, word in enumerate(words):
        match = _MODE.fullmatch(word)
        ends = [int(number) - 1 for number in match.groups()[1:] if number] if match else []
        if not ends or not all(0 <= end < ports for end in ends):
            raise InputError(f"[Mixed-Mode Order] has {excerpt(word)}, which is no mode of {ports} ports")
        if z0[ends[0]] != z0[ends[-1]]:
            raise InputError(f"the two ports of the mixed-mode pair {word} differ in reference impedance")
        weights, ratio = {"S": ([1], 1), "D": ([1, -1], 2), "C": ([1, 1], 0.5)}[word[0]]
        transform[row, ends] = np.array(weights) / np.sqrt(len(ends))
        mode_z0[row] = ratio * z0[ends[0]]
    if not np.allclose(transform @ transform.T, np.eye(ports)):
        raise InputError("[Mixed-Mode Order] must have each port once alone, or in one D and its C mode")
    return Modes(transform, mode_z0)
