"""How far two networks differ, and where."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import skrf

from rfsim.arrays import Complex, Floats, real_number, whole_number
from rfsim.errors import InputError, warn
from rfsim.networks.align import resample, shared_grid
from rfsim.networks.check import DEFAULT_TOLERANCE, Worst
from rfsim.networks.convert import renormalized, single_impedance, validated

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WORST_ENTRIES = 5
# A block that differs by this share of its size, about 1 dB or 6°, is not the same block.
_ALIKE_WITHIN = 0.1
# Below this, a difference is the rounding of a file or of a solver.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class BlockDifference:
    """One block of S, between the first and last ports (from 1) in `rows` and `columns`.

    `relative` is ‖A − B‖ over the larger of ‖A‖ and ‖B‖ (Frobenius, over all points).
    `curve` is the largest |A − B| at each point.
    """

    name: str
    rows: tuple[int, int]
    columns: tuple[int, int]
    largest: float
    relative: float
    curve: tuple[float, ...] = field(repr=False)


@dataclass(frozen=True)
class Comparison:
    """What `compare_networks` found, at the reference impedance `z0_ohm`.

    `difference` is the largest |A − B| of any entry, and `worst` lists the entries that differ most.
    `caution` names what passed only because it is weaker than the tolerance, or is None. `blocks` has the
    `name`, the `largest` and the `relative` difference of each block of S.
    """

    names: tuple[str, str]
    ports: int
    z0_ohm: float
    tolerance: float
    difference: float
    relative: float
    blocks: tuple[BlockDifference, ...]
    worst: tuple[Worst, ...]
    frequencies_hz: tuple[float, ...] = field(repr=False)
    caution: str | None = None

    @property
    def passed(self) -> bool:
        """Whether no entry differs by more than the tolerance."""
        return self.difference <= self.tolerance

    def to_dict(self) -> dict[str, Any]:
        """Every field and the verdict, ready for JSON."""
        return asdict(self) | {"passed": self.passed}

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each block's largest difference over frequency, on `ax` or a new figure."""
        if ax is None:
            from matplotlib import pyplot

            _, ax = pyplot.subplots()
        ghz = np.array(self.frequencies_hz) / 1e9
        for block in self.blocks:
            # The floor keeps equal data on a logarithmic axis.
            ax.semilogy(ghz, np.maximum(block.curve, 1e-17), ".-" if len(ghz) < 50 else "-", label=block.name)
        if self.tolerance:
            ax.axhline(self.tolerance, color="grey", linestyle="--", label="tolerance")
        ax.set(xlabel="Frequency (GHz)", ylabel="Largest |ΔS|")
        ax.set_title(" against ".join(self.names), parse_math=False)
        ax.legend()
        return ax


def compare_networks(
    a: skrf.Network, b: skrf.Network, *, split: int | None = None, tolerance: float = DEFAULT_TOLERANCE
) -> Comparison:
    """Compare `a` and `b` on their shared band, at the impedance of `a` if it has just one, else 50 Ω.

    `split` is the number of ports on the first side, which divides S into the blocks S11, S12, S21
    and S22. The default is half of an even number of ports, and one block otherwise. `tolerance` is the
    largest |A − B| that passes.

    Returns a `Comparison`, with `passed`, the largest `difference`, the `blocks` and a `plot`.

        rfsim.compare_networks(simulated, measured, split=8).plot()
    """
    names = (str(getattr(a, "name", None) or "A"), str(getattr(b, "name", None) or "B"))
    validated(a, names[0])
    validated(b, names[1])
    tolerance = real_number(tolerance, "tolerance")
    if (ports := a.nports) != b.nports:
        raise InputError(f"{names[0]} has {ports} ports, but {names[1]} has {b.nports}")
    if split is not None:
        split = whole_number(split, "split", most=ports - 1)
    elif ports % 2 == 0:
        split = ports // 2
    if a.port_names and a.port_names != b.port_names and set(a.port_names) == set(b.port_names or ()):
        warn(f"{names[0]} and {names[1]} have the same port names in another order; compared by number")
    z0 = single_impedance(a) or 50.0
    f = shared_grid([a.f, b.f], names)
    first, second = (
        resample(n.f, renormalized(n, z0).s, f, name) for n, name in zip((a, b), names, strict=True)
    )
    difference = abs(first - second)
    whole = _block("S", slice(0, ports), slice(0, ports), first, second, difference)
    blocks = [whole]
    if split is not None:
        sides = {"1": slice(0, split), "2": slice(split, ports)}
        blocks = [
            _block(f"S{i}{j}", sides[i], sides[j], first, second, difference) for i in sides for j in sides
        ]
    return Comparison(
        names=names,
        ports=ports,
        z0_ohm=z0,
        tolerance=tolerance,
        difference=whole.largest,
        relative=whole.relative,
        blocks=tuple(blocks),
        worst=_worst_entries(f, difference),
        frequencies_hz=tuple(f.tolist()),
        caution=_caution(blocks, first, second) if whole.largest <= tolerance else None,
    )


def _caution(blocks: list[BlockDifference], a: Complex, b: Complex) -> str | None:
    """Without a split into blocks, each entry is judged for itself."""
    shares = {block.name: block.relative for block in blocks if block.largest > _ROUNDING}
    if len(blocks) == 1:
        size = np.maximum(np.linalg.norm(a, axis=0), np.linalg.norm(b, axis=0))
        miss = np.linalg.norm(a - b, axis=0)
        shares = {f"S[{i + 1},{j + 1}]": miss[i, j] / size[i, j] for i, j in np.argwhere(miss > _ROUNDING)}
    if not (unlike := [name for name, share in shares.items() if share > _ALIKE_WITHIN]):
        return None
    names = ", ".join(unlike[:4]) + (f" and {len(unlike) - 4} more" if len(unlike) > 4 else "")
    return (
        f"the tolerance is too coarse for {names}, where the networks differ by up to "
        f"{100 * max(shares.values()):.0f} %"
    )


def _block(
    name: str, rows: slice, columns: slice, a: Complex, b: Complex, difference: Floats
) -> BlockDifference:
    part = np.s_[:, rows, columns]
    curve = difference[part].max(axis=(1, 2))
    size = max(float(np.linalg.norm(a[part])), float(np.linalg.norm(b[part])))
    return BlockDifference(
        name=name,
        rows=(rows.start + 1, rows.stop),
        columns=(columns.start + 1, columns.stop),
        largest=float(curve.max()),
        relative=float(np.linalg.norm(difference[part])) / (size or 1.0),
        curve=tuple(curve.tolist()),
    )


def _worst_entries(f: Floats, difference: Floats) -> tuple[Worst, ...]:
    """The entries that differ most, each once, at its worst point."""
    peaks = difference.max(axis=0)
    rows, columns = np.unravel_index(
        np.argsort(-peaks, axis=None, kind="stable")[:_WORST_ENTRIES], peaks.shape
    )
    return tuple(
        Worst(float(peaks[i, j]), float(f[difference[:, i, j].argmax()]), (int(i) + 1, int(j) + 1))
        for i, j in zip(rows, columns, strict=True)
        if peaks[i, j] > 0
    )
