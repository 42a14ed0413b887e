"""The program openEMS: finding it, and running it on one port's model until the ports have settled."""

import os
import re
import shutil
import subprocess
import time
from contextlib import suppress
from pathlib import Path

from rfsim.errors import InputError
from rfsim.fullwave.model import SOURCE_AMPERES, SOURCE_VOLTS, Model
from rfsim.fullwave.records import SETTLED, Column, read_column

MODEL_FILE, LOG_FILE = "model.xml", "openEMS.log"

HOW_TO_INSTALL = (
    'On Debian and Ubuntu, install it with "sudo apt install openems". For Windows, macOS and other '
    "systems, see https://docs.openems.de/install.html. Then put its folder on the PATH, or set "
    "OPENEMS_INSTALL_PATH to that folder"
)


def find_program() -> str | None:
    """OPENEMS_INSTALL_PATH is the variable that openEMS's own instructions set on Windows."""
    home = os.environ.get("OPENEMS_INSTALL_PATH")
    folders = [home, os.path.join(home, "bin")] if home else []
    found = shutil.which("openEMS", path=os.pathsep.join([*folders, *os.get_exec_path()]))
    return found and os.path.abspath(found)


def clear_records(folder: Path) -> None:
    """Delete what a run has left beside its model. "et" and "ht" are openEMS's copies of the pulse."""
    names = (LOG_FILE, SOURCE_VOLTS, SOURCE_AMPERES, "et", "ht")
    for path in list(folder.glob("*")):
        if path.name in names or re.fullmatch(r"port_\d+_v", path.name):
            path.unlink()


def run_port(program: str, model: Model, driven: int, folder: Path) -> Column:
    """Run the model that stands in `folder`, on one thread: separate ports use several cores better."""
    words = [program, MODEL_FILE, "--engine=multithreaded", "--numThreads=1"]
    clear_records(folder)
    with open(folder / LOG_FILE, "wb") as log:
        try:
            process = subprocess.Popen(words, cwd=folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        except OSError as error:
            raise InputError(f"{program} could not be started: {error.strerror}") from None
    try:
        column = _watched(process, model, driven, folder)
    finally:
        process.kill()
        process.wait()
    if column is not None and column.settled:
        return column
    if process.returncode:
        how = "the status" if process.returncode > 0 else "the signal"
        cause = f"openEMS ended with {how} {abs(process.returncode)}"
    elif column is None:
        cause = "openEMS ended without a usable record of the ports"
    else:
        cause = (
            f"the fields had not died away after {column.seconds * 1e9:.3g} ns. The last fifth of the run "
            f"still changed the result by {100 * column.change:.2g} %, and the limit is {100 * SETTLED:g} %. "
            "The usual cause is a spacing near a cut-off"
        )
    raise InputError(f"port {driven + 1}: {cause}. {_last_words(folder / LOG_FILE)}")


def _watched(process: subprocess.Popen[bytes], model: Model, driven: int, folder: Path) -> Column | None:
    """The column as soon as it has settled, or as it stands when openEMS ends."""
    pause, began = 0.1, time.monotonic()
    while True:
        with suppress(subprocess.TimeoutExpired):
            process.wait(pause)
        ended, start = process.poll() is not None, time.process_time()
        column = read_column(model, driven, folder)
        if ended or (column is not None and column.settled):
            return column
        # Watching should take little of the time that the run takes.
        pause = max(0.1, 40 * (time.process_time() - start), (time.monotonic() - began) / 50)


def _last_words(log: Path) -> str:
    lines = [line.strip() for line in log.read_text("utf-8", "replace").splitlines() if line.strip()]
    if not lines:
        return "It printed nothing"
    return "\n  ".join([f"Its last words, from {log}:", *(line[:200] for line in lines[-5:])])
