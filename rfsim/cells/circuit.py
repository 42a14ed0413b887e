"""A load whose every state is a resistor, an inductor and a capacitor in series, such as a diode."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, real_number
from rfsim.cells.measured import Measured
from rfsim.errors import InputError, naming, warn
from rfsim.files.quantities import parse_quantity
from rfsim.networks.convert import make_network

# Each part's unit, an example, and the bare number above which a prefix has surely been forgotten.
_PARTS = {"r": ("ohm", "4 ohm", 1e15), "l": ("H", "0.4 nH", 1e-3), "c": ("F", "45 fF", 1e-6)}
_OHMS = 50.0


class Circuit(Measured):
    """A one-port cell whose states each have the impedance R + jωL + 1/(jωC), at every frequency.

    states: for each state, any of "r", "l" and "c". A value is text with a unit, or a number of ohms,
        henries or farads. A part that is left out is a short circuit.
    controls, interpolate: as in `Measured`. By default a setting is a state's index, from 0.

        diode = rfsim.Circuit([{"r": "4 ohm", "l": "0.4 nH"}, {"r": "2 ohm", "c": "45 fF"}])
    """

    def __init__(
        self,
        states: Sequence[Mapping[str, str | float]],
        *,
        controls: ArrayLike | None = None,
        interpolate: bool = False,
    ) -> None:
        if not isinstance(states, Sequence) or isinstance(states, str) or len(states) < 2:
            raise InputError(
                'a circuit needs a list of two or more states, such as { r = "4 ohm", c = "1 pF" }'
            )
        values = []
        for number, state in enumerate(states, 1):
            with naming(f"circuit {number}"):
                values.append(_values(state))
        self._r, self._l = (np.array([own.get(part, 0.0) for own in values]) for part in "rl")
        self._c = np.array([own.get("c", np.inf) for own in values])
        names = [" + ".join(map(_part_name, state.items())) for state in states]
        networks = [
            make_network(1e9, s[None], _OHMS, name=n)
            for s, n in zip(self._own_table(1e9), names, strict=True)
        ]
        super().__init__(networks, controls=controls, interpolate=interpolate)
        self.frequencies = None

    def as_recorded(self) -> "Circuit":
        """An impedance has no reference of its own, so it is always referred to the model's."""
        warn(
            "on Floquet cells, z0 decides a circuit's phases: it is the impedance that the circuit sees in "
            "the cell, and is 50 Ω unless you set it (stack.z0 in a design file). A free plane wave has 377 Ω"
        )
        return self

    def _own_table(self, frequency: float) -> Complex:
        s, has_c = 2j * np.pi * frequency, np.isfinite(self._c)
        # With the admittance of C, a capacitor at DC is an open circuit and not a division by zero.
        y = np.where(has_c, s * np.where(has_c, self._c, 0), 1)
        z = (self._r + s * self._l) * y + has_c
        return np.asarray((z - _OHMS * y) / (z + _OHMS * y))[:, None, None]


def _values(state: object) -> dict[str, float]:
    parts = {str(key).lower(): value for key, value in state.items()} if isinstance(state, Mapping) else {}
    if not parts or not set(parts) <= set(_PARTS):
        raise InputError('give any of r, l and c, as in { r = "2 ohm", c = "45 fF" }')
    values = {}
    for part, value in parts.items():
        unit, example, largest = _PARTS[part]
        with naming(part):
            bare = not isinstance(value, str) and real_number(value, "it", 0) < largest
            values[part] = float(value) if bare else parse_quantity(value, unit, example)
    return values


def _part_name(item: tuple[str, str | float]) -> str:
    part, value = item
    return value.strip() if isinstance(value, str) else f"{value:g} {_PARTS[part.lower()][0]}"
