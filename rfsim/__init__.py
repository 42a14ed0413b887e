"""Model, tune and calibrate a stacked metasurface (SIM), RIS, reflectarray, transmitarray or loaded antenna.

The public names are listed in `_public`, which loads when one is first used: SciPy and scikit-rf take a
second to import, and `rfsim --help` needs neither.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rfsim._public import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        if name == "__all__" or not name.startswith("_"):
            public = {
                key: thing for key, thing in vars(import_module("rfsim._public")).items() if key[0] != "_"
            }
            globals().update(public, __all__=sorted(public))
        if name not in globals():
            raise AttributeError(f"module 'rfsim' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return list(__getattr__("__all__"))
