"""Where the manual is on this machine."""

import site
import sys
from pathlib import Path


def manual() -> str:
    """The README of a checkout, or the copy that a wheel installs with the other pages."""
    beside = Path(__file__).parents[2]
    installed = (Path(root, "share", "doc", "rfsim") for root in (beside, sys.prefix, site.getuserbase()))
    found = next((folder for folder in (beside, *installed) if (folder / "docs/reference").is_dir()), None)
    return "README.md and docs/ in rfsim's source" if found is None else str(found / "README.md")
