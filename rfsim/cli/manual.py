"""Where the manual and the examples are on this machine."""

import site
import sys
from pathlib import Path


def shipped() -> Path | None:
    """The folder that holds the README, the pages and the examples: a checkout, or a wheel's copy of them."""
    beside = Path(__file__).parents[2]
    installed = (Path(root, "share", "doc", "rfsim") for root in (beside, sys.prefix, site.getuserbase()))
    return next((folder for folder in (beside, *installed) if (folder / "docs/reference").is_dir()), None)


def manual() -> str:
    """Where to start reading."""
    folder = shipped()
    return "README.md and docs/ in rfsim's source" if folder is None else str(folder / "README.md")
