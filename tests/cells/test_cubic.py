import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator

from rfsim.cells.cubic import Pchip

from support import assert_close


@pytest.mark.parametrize("count", [2, 3, 4, 9])
def test_the_cubic_is_scipys(count):
    rng = np.random.default_rng(count)
    knots, at = np.cumsum(rng.uniform(0.1, 2, count)), np.linspace(-1, 2 * count, 50)
    # Rounding makes some pieces level.
    values = rng.normal(size=(count, 40, 2)).round(1)
    ours, theirs = Pchip(knots, values), PchipInterpolator(knots, values)
    assert_close(ours.coefficients, theirs.c, 1e-12)
    assert_close(ours.value(at), theirs(at), 1e-12)
    assert_close(ours.slope(at), theirs(at, 1), 1e-12)
    for curve in rng.normal(size=(10, count)):
        roots = PchipInterpolator(knots, curve).roots(extrapolate=False)
        assert Pchip(knots, curve).crossings() == pytest.approx(roots)
