"""The model with no coupling, by linear least squares: each entry is h0 + Σ c·Γ over the cells' Γ.

Arrays of measurements are shaped (K, entries), reflections (K, cells), and coefficients (1 + cells, entries),
with h0 first.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from rfsim.arrays import Complex, Floats, Indices, squares

RIDGES = 10.0 ** np.arange(-12, 3.1, 0.25)
STARTS, PROJECTIONS = 8, 300


def predicted(coefficients: Complex, reflections: Complex) -> Complex:
    return coefficients[0] + reflections @ coefficients[1:]


def ridge_fit(reflections: Complex, values: Complex, seen: np.ndarray) -> tuple[Complex, Floats]:
    """The coefficients, and for each entry the share of its variation that they will miss on new settings.

    That share is the generalised cross-validation's estimate, and the ridge is the one that makes it least.
    """
    coefficients = np.zeros((1 + reflections.shape[1], values.shape[1]), complex)
    shares = np.ones(values.shape[1])
    for rows, entries in _seen_alike(seen):
        x, y = reflections[rows], values[np.ix_(rows, entries)]
        u, sizes, v = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)
        along, total = u.conj().T @ (y - y.mean(axis=0)), squares(y - y.mean(axis=0)).sum(axis=0) + 1e-300
        ridges = RIDGES[:, None] * (sizes**2).mean() + 1e-20
        kept = sizes**2 / (sizes**2 + ridges)
        beside = squares(y - y.mean(axis=0) - u @ along).sum(axis=0)
        freedom = np.maximum(1 - (1 + kept.sum(axis=1)) / len(rows), 1e-9)
        missed = (beside + (1 - kept) ** 2 @ squares(along)) / freedom[:, None] ** 2 / total
        # With no measurement to spare, the estimate means nothing.
        best = np.where(freedom * len(rows) < 1, np.inf, missed.sum(axis=1)).argmin()
        slopes = v.conj().T @ ((sizes / (sizes**2 + ridges[best]))[:, None] * along)
        coefficients[:, entries] = np.vstack([y.mean(axis=0) - x.mean(axis=0) @ slopes, slopes])
        shares[entries] = missed[best]
    return coefficients, shares


def fitted_states(shares: Floats, nominal: Complex, values: Complex, seen: np.ndarray) -> Complex:
    """The reflection at each knot, where a cell's is `shares`, shaped (K, cells, knots), times those.

    Only their pattern shows in the measurements, so they are scaled, turned and shifted towards `nominal`.
    """
    centred = (values - (values * seen).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)) * seen
    shares = shares - shares.mean(axis=0)
    by_knot, used = shares.transpose(2, 0, 1), abs(shares).sum(axis=(0, 1)) > 1e-9
    correlations = (by_knot.swapaxes(1, 2) @ centred).reshape(len(nominal), -1)
    found = []
    for states in (nominal, np.linalg.svd(correlations, full_matrices=False)[0][:, 0]):
        for _ in range(6):
            coefficients, _ = ridge_fit(shares @ states, centred, seen)
            columns = ((by_knot @ coefficients[1:]) * seen).reshape(len(nominal), -1).T
            states = np.linalg.lstsq(columns, centred.ravel(), rcond=1e-6)[0]
        found.append((float(squares(columns @ states - centred.ravel()).sum()), states))
    placed = nominal.copy()
    placed[used] = _placed(min(found, key=lambda pair: pair[0])[1][used], nominal[used])
    return placed


def _placed(states: Complex, nominal: Complex) -> Complex:
    """`states` on the scale of `nominal`, and clear of zero, since a correction is a factor."""
    if len(states) < 3 or not (spread := np.std(states)) > 0:
        return nominal
    states = (states - states.mean()) / spread
    slope = np.vdot(states, nominal) / len(states)
    near = nominal.mean() + slope * states
    if np.std(near - nominal) < 0.5 * np.std(nominal) and abs(near).min() > 0.3 * abs(nominal).min():
        return near
    steps = np.linspace(-1.5, 1.5, 13)
    shifted = states - (steps[:, None] + 1j * steps).reshape(-1, 1)
    best = shifted[(abs(shifted).min(axis=1) / abs(shifted).max(axis=1)).argmax()]
    return best / abs(best).max() * abs(nominal).max()


def rank_one(matrices: Complex, known: np.ndarray) -> tuple[Complex, Complex]:
    """For each of `matrices`, a column and a row of equal norm, whose product fits the `known` entries."""
    filled = matrices * known
    for _ in range(1 if known.all() else 50):
        u, sizes, v = np.linalg.svd(filled, full_matrices=False)
        columns, rows = u[:, :, 0] * sizes[:, :1] ** 0.5, v[:, 0] * sizes[:, :1] ** 0.5
        filled = np.where(known, matrices, columns[:, :, None] * rows[:, None])
    return columns, rows


def from_magnitudes(reflections: Complex, values: Floats, seen: np.ndarray, inputs: int) -> Complex:
    """Coefficients whose predictions have the magnitudes `values`, and as near to rank one as may be."""
    mean = reflections.mean(axis=0)
    # For cells of two states this makes the reflections real, and then a solution's conjugate is one too.
    turn = np.exp(-0.5j * np.angle(((reflections - mean) ** 2).sum()))
    x, rng = (reflections - mean) * turn, np.random.default_rng(0)
    coefficients = np.zeros((1 + x.shape[1], values.shape[1]), complex)
    for rows, entries in _seen_alike(seen):
        u, sizes, v = np.linalg.svd(np.column_stack([np.ones(len(rows)), x[rows]]), full_matrices=False)
        rank = (sizes > 1e-9 * sizes[0]).sum()
        for entry in entries:
            along = _retrieved(u[:, :rank], values[rows, entry], rng)
            coefficients[:, entry] = v[:rank].conj().T @ (along / sizes[:rank])
    either = abs(x.imag).max() <= 1e-6 * abs(x).max()
    coefficients = _aligned(coefficients.reshape(len(coefficients), -1, inputs), either)
    slopes = coefficients[1:].reshape(x.shape[1], -1) * turn
    return np.vstack([coefficients[0].ravel() - mean @ slopes, slopes])


def _retrieved(basis: Complex, magnitudes: Floats, rng: np.random.Generator) -> Complex:
    """The combination of the orthonormal columns of `basis` that has these `magnitudes`."""
    sizes, adjoint = magnitudes[:, None], basis.conj().T

    def with_sizes(values: Complex) -> Complex:
        return sizes * values / np.maximum(abs(values), 1e-300)

    # The first starts have the nearly constant phase that a strong direct path gives.
    spreads = np.linspace(0.3, 3, STARTS)
    values: np.ndarray = sizes * np.exp(1j * spreads * rng.normal(size=(len(basis), STARTS)))
    # Averaged reflections escape the wrong minima in which alternating projections stop. Those then polish.
    for relaxation in np.r_[np.full(PROJECTIONS, 0.9), np.linspace(0.9, 0.5, PROJECTIONS // 3)]:
        sized = with_sizes(values)
        reflected = values + basis @ (adjoint @ (2 * sized - values)) - sized
        values = relaxation * reflected + (1 - relaxation) * sized
    for _ in range(PROJECTIONS // 6):
        values = basis @ (adjoint @ with_sizes(values))
    return adjoint @ values[:, squares(abs(values) - sizes).sum(axis=0).argmin()]


def _aligned(coefficients: Complex, either: bool) -> Complex:
    """Give each (output, input) the phase, and if `either` the conjugation, that makes each cell rank one.

    A matrix of rank one has c[o, i]·c[0, 0] = c[o, 0]·c[0, i].
    """
    _, outputs, inputs = coefficients.shape
    if min(outputs, inputs) == 1:
        return coefficients
    forms = np.array([coefficients, coefficients.conj()][: 1 + either])
    cells = forms[:, 1:]
    # For each form of c[o, 0], of c[0, i] and of c[o, i].
    sums = np.einsum(
        "ako,bki,ckoi,k->abcoi", cells[..., 0], cells[:, :, 0], cells.conj(), cells[0, :, 0, 0].conj()
    )
    scores = abs(sums[..., 1:, 1:])
    of_outputs = np.r_[0, scores.max(axis=(1, 2)).sum(axis=2).argmax(axis=0)]
    of_inputs = np.r_[0, scores.max(axis=(0, 2)).sum(axis=1).argmax(axis=0)]
    aligned = np.empty_like(coefficients)
    for o, i in product(range(outputs), range(inputs)):
        if o == 0 or i == 0:
            aligned[:, o, i] = forms[max(of_outputs[o], of_inputs[i]), :, o, i]
        else:
            choices = sums[of_outputs[o], of_inputs[i], :, o, i]
            form = abs(choices).argmax()
            aligned[:, o, i] = forms[form, :, o, i] * np.exp(1j * np.angle(choices[form]))
    return aligned


def _seen_alike(seen: np.ndarray) -> Iterator[tuple[Indices, Indices]]:
    """The measurements and the entries of each group of entries that were seen in the same measurements."""
    groups: dict[bytes, list[int]] = {}
    for entry, column in enumerate(seen.T):
        groups.setdefault(column.tobytes(), []).append(entry)
    for entries in groups.values():
        if (rows := np.flatnonzero(seen[:, entries[0]])).size:
            yield rows, np.array(entries)
