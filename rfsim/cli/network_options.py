"""What check, compare and convert share: options, reading, and printing."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from rfsim.errors import InputError
from rfsim.files.atomic import replacing
from rfsim.networks.check import Worst
from rfsim.networks.formats.runs import Source
from rfsim.networks.frequency import format_frequency
from rfsim.outputs.ownership import seal, written_by_rfsim

_KEY = re.compile(
    r"\b(ports|termination|controls|reference|where|variable|assume|mode_z0) = "
    r'("[^"]*"|\[.*?\]|\{.*?\}|\d+(?:\.\d+)?)'
)

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]
Tolerance = Annotated[float, typer.Option(help="The largest deviation that passes, in units of S.")]
FILE_Z0 = "Ohms that the file's numbers refer to, in place of what it says."
S_DEF = "The file's waves at complex impedances: power, pseudo or traveling."
EACH = " Once for both files, or twice for A and B; 'own' leaves a file as it is."
FileZ0 = Annotated[str | None, typer.Option(help=FILE_Z0)]
FilePorts = Annotated[int | None, typer.Option(min=1, help="The port count, where the name is not .sNp.")]
SDef = Annotated[str | None, typer.Option(help=S_DEF)]


Variable = Annotated[str | None, typer.Option(help="The array in a .mat or .npz file, such as Zs{2}.")]
FileParameter = Annotated[str | None, typer.Option(help="What a matrix file holds: S, Z or Y.")]
Frequency = Annotated[
    str | None, typer.Option(help="The frequency of a matrix, or of a table that states none.")
]
Where = Annotated[list[str] | None, typer.Option(help="Hold a swept parameter: theta=0.")]
Column = Annotated[
    list[str] | None,
    typer.Option(help='What a column holds, by heading or number: "Betrag=S21 (dB)", or "3=ignore".'),
]
Sheet = Annotated[str | None, typer.Option(help="The name of a workbook's sheet.")]
Force = Annotated[bool, typer.Option("--force", help="Replace a file that rfsim did not write.")]


def source_of(
    path: Path,
    z0: str | None,
    s_def: str | None,
    where: list[str] | None,
    column: list[str] | None,
    **others: Any,
) -> Source:
    """A file with the options that say how to read it. `others` are fields of `Source`."""
    if any("=" not in text for text in where or ()):
        raise InputError("--where takes a name and a value, such as theta=0")
    if any("=" not in text for text in column or ()):
        raise InputError('--column takes a heading or a number, and what it holds, such as "2=S21 (dB)"')
    return Source(
        path,
        parse_ohms(z0, "--file-z0"),
        s_def=s_def and s_def.lower(),
        where={name.strip(): value for name, _, value in (text.partition("=") for text in where or ())},
        # A solver's heading may hold "=" too.
        columns={name: meaning for name, _, meaning in (t.rpartition("=") for t in column or ())} or None,
        **others,
    )


def as_options(message: str) -> str:
    """`message`, with the options of a command for the design's keys that it advises."""
    options = []
    for key, value in _KEY.findall(message):
        flag, value = "--" + key.replace("_", "-"), re.sub(r'^[\[{] ?| ?[\]}]$|"', "", value)
        if flag not in message:
            values = value.replace(" = ", "=").split(", ") if key == "where" else [value.replace(", ", ",")]
            options.append(" ".join(f'{flag} "{one}"' for one in values))
    return f"{message}. In this command: {'; '.join(options)}" if options else message


def check_replaceable(path: Path, force: bool) -> None:
    """Refuse to write over a file of the user's."""
    if force or not path.is_file():
        return
    if not written_by_rfsim(path):
        raise InputError(
            f"{path} was not written by rfsim, or has been changed since, and is left as it is. "
            "Choose another name, or give --force to replace it"
        )


def parse_ohms(text: str | None, option: str, others: str = "") -> float | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        raise InputError(f"{option} must be a number of ohms{others}, not {text!r}") from None


def format_entry(worst: Worst) -> str:
    row, column = worst.ports
    return f"{worst.value:.3g} in S[{row},{column}] at {format_frequency(worst.frequency_hz)}"


def check_plot_name(path: Path | None, force: bool) -> None:
    if path is not None and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: the plot's name must end in .png, .svg or .pdf")
    if path is not None:
        check_replaceable(path, force)


def save_plot(draw: Callable[[Any], object], path: Path, size: tuple[float, float] | None = None) -> None:
    """Save what `draw` puts on a Figure."""
    from matplotlib.figure import Figure

    figure = Figure(size, layout="constrained")
    draw(figure)
    with replacing(path, "wb") as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)
    seal(path)
