"""What check, compare and convert share: options, reading, and printing."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from skrf import Network

from rfsim.errors import InputError
from rfsim.files.atomic import replacing
from rfsim.networks.check import Worst
from rfsim.networks.frequency import format_frequency
from rfsim.networks.touchstone.reader import read_touchstone

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]
Tolerance = Annotated[float, typer.Option(help="The largest deviation that passes, in units of S.")]
FILE_Z0 = "Ohms that the file's numbers refer to, in place of what it says."
S_DEF = "The file's waves at complex impedances: power, pseudo or traveling."
EACH = " Once for both files, or twice for A and B; 'own' leaves a file as it is."
FileZ0 = Annotated[str | None, typer.Option(help=FILE_Z0)]
FilePorts = Annotated[int | None, typer.Option(min=1, help="The port count, where the name is not .sNp.")]
SDef = Annotated[str | None, typer.Option(help=S_DEF)]


def read(path: Path, z0: str | None, ports: int | None, s_def: str | None) -> Network:
    return read_touchstone(path, z0=parse_ohms(z0, "--file-z0"), ports=ports, s_def=s_def and s_def.lower())


def parse_ohms(text: str | None, option: str, others: str = "") -> float | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        raise InputError(f"{option} must be a number of ohms{others}, not {text!r}") from None


def format_entry(worst: Worst) -> str:
    row, column = worst.ports
    return f"{worst.value:.3g} in S[{row},{column}] at {format_frequency(worst.frequency_hz)}"


def check_plot_name(path: Path | None) -> None:
    if path is not None and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: the plot's name must end in .png, .svg or .pdf")


def save_plot(draw: Callable[[Any], object], path: Path, size: tuple[float, float] | None = None) -> None:
    """Save what `draw` puts on a Figure."""
    from matplotlib.figure import Figure

    figure = Figure(size, layout="constrained")
    draw(figure)
    with replacing(path, "wb") as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)
