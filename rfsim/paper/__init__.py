"""The impedance-domain algorithms of Abrardo, Bartoli and Toccafondi, as references to read and compare.

Each takes the `ImpedanceSystem` that `Stack.impedances` returns. None is on the tuning path.
"""

from rfsim.paper.gradients import Terms, algorithm_1, algorithm_2, algorithm_3
from rfsim.paper.ideal import back_propagation, ideal_cascade
from rfsim.paper.recursions import appendix_a, appendix_b, block_elimination
from rfsim.paper.strips import Strips

__all__ = [
    "Strips",
    "Terms",
    "algorithm_1",
    "algorithm_2",
    "algorithm_3",
    "appendix_a",
    "appendix_b",
    "back_propagation",
    "block_elimination",
    "ideal_cascade",
]
