"""Symbols spelled out, for outputs that cannot encode them."""

import codecs
from typing import Any

SPELLED = "spelled"
"""The name of the error handler that does it."""
_WORDS = {"Ω": "ohm", "°": "deg", "λ": "lambda", "µ": "u", "×": "x", "·": "*", "−": "-", "…": "..."}
_WORDS |= {"θ": "theta", "φ": "phi", "β": "beta", "±": "+/-"}


def _spelled(error: Any) -> tuple[str, int]:
    """Stands in for a symbol that an encoding lacks, as that of a pipe on Windows lacks Ω."""
    symbol = error.object[error.start]
    return _WORDS.get(symbol, ascii(symbol)[1:-1]), error.start + 1


codecs.register_error(SPELLED, _spelled)
