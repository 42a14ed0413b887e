"""The examples and their data, which `rfsim init --examples` copies."""

import os
import shutil
from pathlib import Path

from rfsim.cli.manual import shipped
from rfsim.errors import InputError
from rfsim.outputs.folder import claimed, publishing

# The examples name their data as ../touchstone, so the two folders travel together.
FOLDERS = ("examples", "touchstone")


def copy_examples(folder: Path) -> None:
    """Copy both folders from a checkout or an installed package into `folder`, replacing nothing."""
    if (source := shipped()) is None:
        raise InputError("this installation has no examples; they are in examples/ in rfsim's source")
    with claimed(folder):
        for name in FOLDERS:
            if os.path.lexists(folder / name):
                raise InputError(f"{folder / name} exists, and is left as it is; choose another folder")
        with publishing(folder, (), record=False) as draft:
            for name in FOLDERS:
                # Only the contents are copied, since an installed file may be read-only.
                shutil.copytree(
                    source / name,
                    draft / name,
                    ignore=shutil.ignore_patterns("__pycache__", ".*", "out"),
                    copy_function=shutil.copyfile,
                )
