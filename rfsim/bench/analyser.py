"""A network analyser as a bench's `measure`, through scikit-rf's drivers, with guards against their traps."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any, Self

import numpy as np
import skrf

from rfsim.arrays import positive_number, real_number, whole_number
from rfsim.bench.state import BenchError
from rfsim.errors import InputError, plural, warn
from rfsim.networks.convert import make_network

# An instrument does not answer a question that it does not know, so those that are not needed wait less.
OPTIONAL_WAIT_S = 2.0
PAUSE_S = 0.5


class _Unanswered(Exception):
    """An optional question timed out. The connection may now be one reply behind."""


class _Rules:
    """What one family of instruments needs beside its driver. These are the rules of Copper Mountain's."""

    asked = (
        ("Power (dBm)", "SOUR1:POW?"),
        ("IF bandwidth (Hz)", "SENS1:BWID?"),
        ("Correction", "SENS1:CORR:STAT?"),
    )

    def __init__(self, analyser: "Analyser") -> None:
        self.analyser = analyser

    def prepare(self, vna: Any) -> None:
        """Set the instrument up after each connection."""

    def sweep(self, vna: Any, ports: list[int]) -> skrf.Network:
        """One new sweep of the rising `ports`."""
        return vna.get_snp_network(tuple(ports))

    def _check_sweep(self, channel: Any) -> None:
        if (kind := channel.sweep_type.name) != "LINEAR":
            raise InputError(
                f"its sweep type is {kind}, whose frequencies the driver would label wrongly; set a linear "
                "sweep"
            )
        if channel.averaging_on:
            channel.averaging_on = False
            self._tell_of_averaging()

    def _tell_of_averaging(self) -> None:
        warn(
            f"{self.analyser.address}: averaging is turned off, since it would mix in the settings before. "
            "Narrow the IF bandwidth, or give Analyser(averages=...)"
        )


class _RohdeSchwarz(_Rules):
    def prepare(self, vna: Any) -> None:
        self._check_sweep(vna.ch1)
        vna.write("INIT1:CONT 0")


class _FieldFox(_Rules):
    asked = (
        ("Power (dBm)", "SOUR:POW?"),
        ("IF bandwidth (Hz)", "SENS:BWID?"),
        ("Correction", "SENS:CORR:USER?"),
    )

    def prepare(self, vna: Any) -> None:
        # The driver waits for the sweep only if it finds the instrument on hold.
        vna.is_continuous = False
        if float(self.analyser._optional("SENS:AVER:COUN?") or 1) > 1:
            vna.write("SENS:AVER:COUN 1")
            self._tell_of_averaging()

    def sweep(self, vna: Any, ports: list[int]) -> skrf.Network:
        if ports != [1, 2]:
            raise InputError("a FieldFox has the ports 1 and 2")
        return vna.get_snp_network((1, 2), restore_settings=False)


class _Pna(_Rules):
    WITNESS = "CH1_SKRF_WITNESS"
    _transposed: bool | None = None

    def prepare(self, vna: Any) -> None:
        self._check_sweep(vna.ch1)
        vna.write("SENS1:SWE:MODE HOLD")
        vna.write("TRIG:SOUR IMM")
        for name in (self.analyser._optional("CALC1:PAR:CAT:EXT?") or "").strip('"').split(",")[::2]:
            if name.startswith("CH1_SKRF_"):
                vna.ch1.delete_measurement(name)

        # The driver's own sweep would round the sweep time, and replace the timeout.
        def once() -> None:
            vna.write("SENS1:SWE:MODE SING")
            vna.wait_for_complete()

        vna.ch1.sweep = once

    def sweep(self, vna: Any, ports: list[int]) -> skrf.Network:
        """The driver reads a two-port by rows, and Touchstone by columns. A trace of S21 settles it."""
        asking = len(ports) == 2 and self._transposed is None
        if asking:
            vna.ch1.create_measurement(self.WITNESS, f"S{ports[1]}{ports[0]}")
        network = super().sweep(vna, ports)
        if asking:
            vna.write(f"CALC1:PAR:SEL '{self.WITNESS}'")
            answer = self.analyser._optional("CALC1:DATA? SDATA")
            vna.ch1.delete_measurement(self.WITNESS)
            if answer is None:
                warn(
                    f"{self.analyser.address}: it gives no trace of S21, so its two-ports are taken in "
                    "Touchstone's order"
                )
                self._transposed = True
            else:
                s21 = np.array(answer.split(","), float).view(complex)
                self._transposed = bool(
                    abs(network.s[:, 0, 1] - s21).sum() <= abs(network.s[:, 1, 0] - s21).sum()
                )
        if self._transposed:
            network.s = network.s.swapaxes(1, 2)
        return network


_DRIVERS = {
    "PNA": ("keysight", _Pna),
    "FieldFox": ("keysight", _FieldFox),
    "ZNA": ("rohde_schwarz", _RohdeSchwarz),
    "ZVA": ("rohde_schwarz", _RohdeSchwarz),
    "Cobalt": ("cmt.cobalt", _Rules),
}


class Analyser:
    """A network analyser. Each call makes a new sweep and gives its Network, so it serves as `measure`.

    address: its VISA address, such as "TCPIP::<host>::hislip0::INSTR". rfsim never searches for instruments.
    driver: "PNA", "FieldFox", "ZNA", "ZVA" or "Cobalt", or that class of scikit-rf.
    ports: the analyser's ports at the hardware's inputs, and then those at its outputs.
    timeout: the seconds to wait for any answer. It must be longer than a sweep.
    retries: how often to connect again and repeat a sweep, after a timeout or another failure.
    averages: how many whole sweeps to average.
    z0: the analyser's reference impedance in ohms, which the drivers do not read.
    backend: PyVISA's.

    It needs the extra `visa`. Set up and calibrate channel 1 on the instrument first. The sweep is put on
    hold and averaging is turned off. Each Network's comments name the instrument and its setup.
    No real instrument has been tried, only a simulation of their commands.

        measure = rfsim.Analyser(address, driver="ZNA", ports=(1, 3))
        network = measure()
    """

    def __init__(
        self,
        address: str,
        driver: str | type,
        *,
        ports: Sequence[int] = (1, 2),
        timeout: float = 30.0,
        retries: int = 2,
        averages: int = 1,
        z0: float = 50.0,
        backend: str = "@py",
    ) -> None:
        if not isinstance(address, str) or "::" not in address or {"*", "?"} & set(address):
            raise InputError(
                f"address must be one VISA address, such as TCPIP::<host>::hislip0::INSTR, not {address!r}"
            )
        self.address, self._backend, self._z0 = address, backend, positive_number(z0, "z0")
        self._ports = [whole_number(port, "ports", 1, 64) for port in np.ravel(np.array(ports, object))]
        if len(set(self._ports)) != len(self._ports) or len(self._ports) < 2:
            raise InputError(f"ports must be two or more different ports, the inputs first, not {ports!r}")
        self._timeout = real_number(timeout, "timeout", 0.001, 86_400)
        self._retries, self._averages = (
            whole_number(retries, "retries", 0),
            whole_number(averages, "averages", 1),
        )
        self._driver, rules = _driver_of(driver)
        self._rules, self._unanswered = rules(self), set[str]()
        self._vna: Any = None
        self._resource: Any = None
        self._last: np.ndarray | None = None
        self._tried(lambda: None)

    def __repr__(self) -> str:
        return f"<Analyser: {self._driver.__name__} at {self.address}, ports {self._ports}>"

    def __call__(self) -> skrf.Network:
        sweeps = [self._tried(self._sweep) for _ in range(self._averages)]
        order = np.argsort(np.argsort(self._ports))
        s = np.mean([sweep.s for sweep in sweeps], axis=0)[:, order[:, None], order]
        if np.array_equal(s, self._last):  # type: ignore[arg-type]
            warn(
                f"{self.address}: a sweep is the same as the one before, bit for bit, so its data may be "
                "stale"
            )
        self._last = s.copy()
        return make_network(sweeps[0].f, s, self._z0, name="sweep", comments=self._setup)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection. The next sweep opens it again."""
        resource, self._resource, self._vna = self._resource, None, None
        if resource is not None:
            with suppress(Exception):
                resource.close()

    def _tried(self, work: Callable[[], Any]) -> Any:
        """After any failure the replies may be one behind, so the next try has a new connection."""
        failures = 0
        while True:
            try:
                if self._vna is None:
                    self._connect()
                return work()
            except BaseException as error:
                self.close()
                if isinstance(error, InputError):
                    raise InputError(f"{self.address}: {error}") from None
                if not isinstance(error, Exception) or isinstance(error, Warning):
                    raise
                if isinstance(error, _Unanswered):
                    continue
                failures, cause = failures + 1, f"{type(error).__name__}: {error}"
                if "VI_ERROR_TMO" in cause:
                    cause = f"no answer within {self._timeout:g} s"
                if failures > self._retries:
                    raise BenchError(
                        f"{self.address}: {cause}; gave up after {plural(failures, 'attempt')}"
                    ) from error
                warn(f"{self.address}: {cause}; connecting again")
                time.sleep(min(PAUSE_S, self._timeout) * (failures - 1))

    def _connect(self) -> None:
        vna, analyser = import_module("skrf.vi.vna"), self

        class Timed(vna.VNA):  # type: ignore[name-defined]
            """It comes between the driver and its base, since the driver asks questions as it is built."""

            def __init__(self, address: str, backend: str) -> None:
                super().__init__(address, backend, timeout=round(1000 * analyser._timeout))
                analyser._resource = self._resource
                # This never returns once a socket has dropped, and a new connection has nothing to clear.
                self._resource.clear = lambda: None

        self._vna = type(self._driver.__name__, (self._driver, Timed), {})(self.address, self._backend)
        self._vna.clear_errors()
        # A sweep that was cut short leaves the format binary, and not every driver sets the byte order.
        self._vna.query_format = vna.ValuesFormat.ASCII
        self._rules.prepare(self._vna)
        setup = {"Analyser": self._vna.id.strip(), "Ports": ", ".join(map(str, self._ports))}
        setup |= {name: self._optional(question) or "not known" for name, question in self._rules.asked}
        if setup["Correction"].upper() in ("0", "+0", "OFF"):
            warn(f"{self.address}: its error correction is off, so the sweeps are not calibrated")
        self._setup = "\n".join(f"{name}: {value}" for name, value in setup.items())
        self._vna.check_errors()

    def _optional(self, question: str) -> str | None:
        if question in self._unanswered:
            return None
        self._resource.timeout = round(1000 * min(self._timeout, OPTIONAL_WAIT_S))
        try:
            answer = self._vna.query(question).strip()
        except import_module("pyvisa").VisaIOError:
            self._unanswered.add(question)
            raise _Unanswered from None
        self._resource.timeout = round(1000 * self._timeout)
        return str(answer)

    def _sweep(self) -> skrf.Network:
        network = self._rules.sweep(self._vna, sorted(self._ports))
        self._vna.check_errors()
        return network


def _driver_of(driver: str | type) -> tuple[type, type[_Rules]]:
    names = [base.__name__ for base in driver.__mro__] if isinstance(driver, type) else [str(driver)]
    for name, (module, rules) in _DRIVERS.items():
        if name.lower() in map(str.lower, names):
            try:
                own = getattr(import_module(f"skrf.vi.vna.{module}"), name)
            except ImportError:
                raise InputError('Analyser needs the extra visa: pip install "rfsim[visa]"') from None
            return driver if isinstance(driver, type) else own, rules
    raise InputError(
        f"driver must be one of {', '.join(_DRIVERS)}, not {names[0]}. For any other instrument, write your "
        "own measure(), which gives a Network"
    )
