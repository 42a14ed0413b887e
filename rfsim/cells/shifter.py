"""Phase shifters and reflectors described by the figures on a data sheet."""

import numpy as np

from rfsim.arrays import Complex, Floats, finite_array, positive_number, real_number, whole_number
from rfsim.cells.base import TURN, Cell
from rfsim.cells.reach import Bends, Reach, Turning
from rfsim.errors import InputError
from rfsim.networks.frequency import parse_frequency

MAX_BITS = 12


class _PhaseCell(Cell):
    """S = e^{jη}·S(0). In a delay line η is the phase at `delay_at`, and grows with frequency."""

    def __init__(
        self,
        at_zero: Complex,
        bits: int | None,
        range_deg: tuple[float, float] | None,
        delay_at: str | float | None,
    ) -> None:
        self._at_zero = at_zero
        self._delay_at = None if delay_at is None else parse_frequency(delay_at, "delay_at")
        if self._delay_at == 0:
            raise InputError("delay_at must be above 0 Hz")
        self.cyclic = delay_at is None
        low, high = self._range(range_deg)
        whole_turn = high - low >= TURN - 1e-12
        if not (self.cyclic and whole_turn):
            self.limits = (low, high)
        if bits is not None:
            count = 2 ** whole_number(bits, "bits", 1, MAX_BITS)
            if self.limits is None:
                self.states = np.arange(count) * TURN / count
            elif whole_turn:
                self.states = np.linspace(high, low, count, endpoint=False)
            else:
                self.states = np.linspace(low, high, count)

    def _range(self, range_deg: tuple[float, float] | None) -> tuple[float, float]:
        if range_deg is None:
            return (0.0, TURN) if self.cyclic else (-TURN, 0.0)
        ends = finite_array(range_deg, "range_deg", float)
        if ends.shape != (2,) or ends[0] >= ends[1]:
            raise InputError(f"range_deg must be [lowest, highest] in degrees, not {range_deg!r}")
        if not self.cyclic and ends[1] > 0:
            raise InputError("range_deg: a delay is a negative phase, so the range must end at or below 0")
        return float(np.radians(ends[0])), float(np.radians(ends[1]))

    def _slope(self, frequency: float) -> float:
        return 1.0 if self._delay_at is None else frequency / self._delay_at

    def scattering(self, values: Floats, frequency: float) -> Complex:
        return np.exp(1j * self._slope(frequency) * values)[:, :, None] * self._at_zero

    def derivative(self, values: Floats, frequency: float) -> Complex:
        return 1j * self._slope(frequency) * self.scattering(values, frequency)[:, None]

    def reach(self, frequency: float) -> Reach | None:
        if self.states is not None:
            return super().reach(frequency)
        return Turning(self._at_zero, self._slope(frequency), self.limits or (0.0, TURN))

    def bends(self, frequency: float) -> Bends:
        return Bends(*np.linalg.norm(self._at_zero) * self._slope(frequency) ** np.arange(3))


class Shifter(_PhaseCell):
    """A two-port with S21 = S12 = t·e^{jη} and S11 = S22 = jρ·e^{jη}. Ideal by default.

    The setting η is in radians. The reflection is in quadrature with the transmission, as in any symmetric
    lossless two-port.

    bits: allows only 2^bits phases, with at most 12 bits. They are spread evenly round the circle from 0°, or
        from end to end of a shorter range.
    loss_db: the whole insertion loss, −20·log10(t), as a positive number. By default, the only loss is that
        of the mismatch.
    return_loss_db: −20·log10(ρ), as a positive number.
    range_deg: the lowest and the highest phase, in degrees. A whole turn is no limit, except in a delay line.
    delay_at: makes the cell a true time delay, whose setting is its (negative) phase at this frequency. It is
        text such as "28 GHz", or a number of Hz. The default range is then from −360° to 0°. With `bits`, a
        range of a turn or more starts at its top and leaves out its bottom.

        cell = rfsim.Shifter(bits=4, loss_db=1.5, return_loss_db=15)
    """

    def __init__(
        self,
        *,
        bits: int | None = None,
        loss_db: float | None = None,
        return_loss_db: float | None = None,
        range_deg: tuple[float, float] | None = None,
        delay_at: str | float | None = None,
    ) -> None:
        reflection = 0.0
        if return_loss_db is not None:
            reflection = 10 ** (-positive_number(return_loss_db, "return_loss_db") / 20)
        most = float(np.sqrt(1 - reflection**2))
        through = most if loss_db is None else 10 ** (-real_number(loss_db, "loss_db", 0, 200) / 20)
        if through > most + 1e-12:
            raise InputError(
                f"loss_db = {loss_db:g} would make the cell active: a return loss of {return_loss_db:g} dB "
                f"alone costs {-20 * np.log10(most):.3g} dB"
            )
        at_zero = np.array([[1j * reflection, through], [through, 1j * reflection]])
        super().__init__(at_zero, bits, range_deg, delay_at)


class Reflector(_PhaseCell):
    """The one-port of a diagonal RIS: S11 = t·e^{jη}. The setting η is in radians.

    bits, range_deg: as for `Shifter`.
    loss_db: the loss on reflection, −20·log10(t), as a positive number.
    delay_at: as for `Shifter`, text such as "28 GHz", or a number of Hz.

        cell = rfsim.Reflector(bits=1, loss_db=0.8)
    """

    ports = 1

    def __init__(
        self,
        *,
        bits: int | None = None,
        loss_db: float | None = None,
        range_deg: tuple[float, float] | None = None,
        delay_at: str | float | None = None,
    ) -> None:
        magnitude = 1.0 if loss_db is None else 10 ** (-real_number(loss_db, "loss_db", 0, 200) / 20)
        super().__init__(np.array([[magnitude]], dtype=complex), bits, range_deg, delay_at)
