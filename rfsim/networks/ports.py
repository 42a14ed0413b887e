"""Pick, order and terminate the ports of a network."""

import cmath
import difflib
import re
from collections import Counter
from collections.abc import Sequence
from numbers import Complex as Number, Integral
from typing import TypeAlias

import numpy as np
import skrf

from rfsim.arrays import Complex, Indices
from rfsim.errors import InputError, warn
from rfsim.networks.convert import format_impedance, inverse_of_sum, make_network, renormalized, wave_terms
from rfsim.networks.remarks import for_ports

PortSpec: TypeAlias = int | str | Sequence["PortSpec"]

_RANGE = re.compile(r"(\d{1,9})(?:\s*(?:[-–−]|\.\.|to)\s*(\d{1,9})(?:\s*(?:[/:]|by|step)\s*(\d{1,9}))?)?")
_COMMA_OUTSIDE_BRACKETS = re.compile(r"[,;](?![^\[(]*[\])])")
# In Port(1) or U1:2, the number is the port's or the pin's own.
_MODE = re.compile(r"(?!(?:port|p|pin|term|[udjq]\d+) ?[:(])(.*[^:])(?::\d+|\(\d+\)|:T[EM].*)", re.I)
_REFLECTIONS = {"open": 1.0, "short": -1.0}


def pick_ports(network: skrf.Network, spec: PortSpec) -> list[int]:
    """The indices, from 0, of the ports that `spec` names, in its order.

    `spec` is a port number from 1; a range "1-8", "8-1" or "1-15 by 2"; a port name; a pattern of names
    with `*` and `?`, which keeps the network's order; or several of these, in a list or between commas.
    """
    ports = _pick(spec, network.nports, [str(name) for name in network.port_names or []])
    _check_distinct(ports)
    return ports


def is_by_name(spec: object) -> bool:
    """Whether `spec` picks its ports by their names."""
    if isinstance(spec, list | tuple):
        return bool(spec) and all(map(is_by_name, spec))
    return isinstance(spec, str) and not any(_RANGE.fullmatch(part.strip()) for part in spec.split(","))


def modes_of_one_port(names: Sequence[str] | None) -> bool:
    """Whether these are several modes of one port: Top:1 and Top:2 in HFSS, or Zmax(1) and Zmax(2) in CST."""
    owners = {found and found[1] for found in (_MODE.fullmatch(str(name)) for name in names or ())}
    return len(names or ()) > 1 and len(owners) == 1 and None not in owners


def subnetwork(
    network: skrf.Network,
    ports: Sequence[int],
    termination: str | complex = "matched",
    z0: float = 50.0,
    own: Complex | None = None,
) -> skrf.Network:
    """The network seen at `ports` (from 0, in this order), referred to `z0`.

    Every other port ends in `termination`: "matched", "open", "short" or an impedance in ohms. "matched"
    is the port's reference impedance, which leaves it no incident wave under any wave definition.
    `own` (points, n) gives those impedances for a network that has been renormalised since.
    """
    kept = list(ports)
    if not all(isinstance(port, Integral) and 0 <= port < network.nports for port in kept):
        raise InputError(f"port indices must be whole numbers from 0 to {network.nports - 1}")
    _check_distinct(kept)
    ohms = network.z0 if own is None else own
    network = renormalized(network, z0)
    s = network.s[:, np.array(kept)[:, None], kept]
    others, returning = _returning(network, kept, termination, ohms)
    if returning is not None:
        echo = network.s[:, np.array(kept)[:, None], others] @ returning
        if _is_matched(termination) and (abs(echo) > 1e-9 * abs(s) + 1e-14).any():
            ohms = ohms[:, others].ravel()
            warn(
                f'{network.name or "the network"}: "matched" ends each other port in its own reference '
                f"impedance, such as {format_impedance(ohms[abs((ohms - z0) / (ohms + z0)).argmax()])}. "
                f"Earlier versions used {z0:.12g} Ω; for that result, give a termination of {z0:.12g}"
            )
        s = s + echo
    names = [network.port_names[port] for port in kept] if network.port_names else None
    comments = network.comments if kept == list(range(network.nports)) else for_ports(network.comments, kept)
    return make_network(network.f, s, z0, name=network.name, port_names=names, comments=comments)


def incident_waves(
    network: skrf.Network, ports: Sequence[int], termination: str | complex, z0: float
) -> Complex:
    """The waves into every port of `network`, at its own impedances, for a unit wave into each port of the
    `subnetwork` with the same arguments. They are shaped (points, n, len(ports)).
    """
    at_z0 = renormalized(network, z0)
    entering = np.eye(network.nports, dtype=complex)[None, :, list(ports)]
    others, returning = _returning(at_z0, list(ports), termination, network.z0)
    if returning is not None:
        entering = np.repeat(entering, len(returning), axis=0)
        entering[:, others] = returning
    if at_z0 is network:
        return np.broadcast_to(entering, (len(network.f), *entering.shape[1:]))
    leaving, scale = at_z0.s @ entering, wave_terms(network.z0, network.s_def)[0][..., None]
    volts, amperes = (entering + leaving) * np.sqrt(z0), (entering - leaving) / np.sqrt(z0)
    return scale * (volts + network.z0[..., None] * amperes)


def _returning(
    network: skrf.Network, kept: list[int], termination: str | complex, own: Complex
) -> tuple[Indices, Complex | None]:
    """The other ports, and the waves that their loads return for a unit wave into each of `kept`, if any."""
    others, z0 = np.setdiff1d(np.arange(network.nports), kept), float(network.z0[0, 0].real)
    ohms = own[:, others]
    matched = _is_matched(termination)
    reflection = (ohms - z0) / (ohms + z0) if matched else np.full(ohms.shape, _reflection(termination, z0))
    if not reflection.any():
        return others, None
    refusal = f"the ports terminated in {termination!r} resonate without loss, so there is no S matrix"
    loop = inverse_of_sum(1.0, -network.s[:, others[:, None], others] * reflection[:, None], refusal)
    return others, reflection[..., None] * (loop @ network.s[:, others[:, None], kept])


def _is_matched(termination: str | complex) -> bool:
    return isinstance(termination, str) and termination.strip().lower() == "matched"


def _check_distinct(ports: list[int]) -> None:
    if not ports:
        raise InputError("no ports are picked")
    port, times = Counter(ports).most_common(1)[0]
    if times > 1:
        raise InputError(f"port {port + 1} is picked more than once")


def _reflection(termination: str | complex, z0: float) -> complex:
    ohms = complex("nan")
    if isinstance(termination, str):
        word = termination.strip().lower()
        if word in _REFLECTIONS:
            return _REFLECTIONS[word]
        try:
            ohms = complex(re.sub(r"\s|(ohms?|ω)$", "", word))
        except ValueError:
            ohms = complex("nan")
    elif isinstance(termination, Number) and not isinstance(termination, bool):
        ohms = complex(termination)
    if not cmath.isfinite(ohms) or ohms.real < 0:
        raise InputError(
            'termination must be "matched", "open", "short" or an impedance in ohms '
            f"whose real part is not negative, not {termination!r}"
        )
    return (ohms - z0) / (ohms + z0)


def _pick(spec: object, count: int, names: list[str]) -> list[int]:
    if isinstance(spec, str):
        return _pick_text(spec.strip(), count, names)
    if isinstance(spec, Integral) and not isinstance(spec, bool):
        return [_index(int(spec), count)]
    if isinstance(spec, list | tuple | range) or (isinstance(spec, np.ndarray) and spec.ndim):
        return [port for item in spec for port in _pick(item, count, names)]
    raise InputError(f'a port is a number from 1, a range such as "1-8" or a name, not {spec!r}')


def _index(number: int, count: int) -> int:
    if not 1 <= number <= count:
        raise InputError(f"there is no port {number}: the ports are numbered 1 to {count}")
    return number - 1


def _pick_text(text: str, count: int, names: list[str]) -> list[int]:
    named = [port for port, name in enumerate(names) if name == text]
    named = named or [port for port, name in enumerate(names) if name.casefold() == text.casefold()]
    numbered = _RANGE.fullmatch(text.lower())
    if named and text:
        if len(named) > 1:
            raise InputError(f"ports {named[0] + 1} and {named[1] + 1} are both named {text!r}; use numbers")
        if numbered and text != str(named[0] + 1):
            raise InputError(
                f"{text!r} is ambiguous: it reads as port numbers and is also the name of port "
                f"{named[0] + 1}; give numbers without quotes"
            )
        return named
    if numbered:
        return _pick_range(numbered, count)
    if len(parts := _COMMA_OUTSIDE_BRACKETS.split(text)) > 1:
        return _pick(parts, count, names)
    if "*" in text or "?" in text:
        # Brackets are literal, unlike in a glob: solvers put them in names.
        pattern = re.sub(r"(\\\*)+", ".*", re.escape(text)).replace(r"\?", ".")
        for case in (re.NOFLAG, re.IGNORECASE):
            if matches := [port for port, name in enumerate(names) if re.fullmatch(pattern, name, case)]:
                return matches
    if not any(names):
        raise InputError(f'{text!r} is not a port number or a range such as "1-8", and no port has a name')
    if close := difflib.get_close_matches(text, names, n=1):
        raise InputError(f"no port is named {text!r}; did you mean {close[0]!r}?")
    listed = ", ".join(map(repr, names[:4])) + (", …" if count > 4 else "")
    raise InputError(f"no port is named {text!r}; the names are {listed}")


def _pick_range(match: re.Match[str], count: int) -> list[int]:
    first, last = _index(int(match[1]), count), _index(int(match[2] or match[1]), count)
    stride = int(match[3] or 1)
    if stride == 0:
        raise InputError(f"the step of {match[0]!r} must be at least 1")
    direction = 1 if last >= first else -1
    return list(range(first, last + direction, stride * direction))
