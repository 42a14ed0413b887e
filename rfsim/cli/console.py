"""What the commands show: warnings, a progress bar and tables. User text is never read as markup."""

import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress as Bar, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from rfsim.cli.encoding import SPELLED
from rfsim.errors import InputWarning
from rfsim.tuning.clock import time_left
from rfsim.tuning.trace import Progress

INTERRUPTED = 130
"""The exit status after Ctrl-C."""
told: list[str] = []
"""The warnings of the running command, for its summary and report."""


def printable(text: str) -> str:
    """`text` as the output can encode it, without the control characters that could steer a terminal."""
    plain = "".join(c if c.isprintable() or c == "\n" else "?" for c in text)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return plain.encode(encoding, SPELLED).decode(encoding)


def typed(command: str, design: object, **options: object) -> str:
    """An rfsim command to copy. Double quotes serve every shell."""

    def quoted(word: object) -> str:
        return str(word) if re.fullmatch(r"[\w./\\:+-]+", str(word)) else f'"{word}"'

    given = (f"--{name} {quoted(value)}" for name, value in options.items())
    return " ".join(["rfsim", command, quoted(design), *given])


def same_keys(overrides: object) -> str:
    """A reminder for the next command, since no quoting of a TOML value serves every shell."""
    return " with the same --set" * bool(overrides)


def say(*lines: str) -> None:
    """Print plain text: a name from a file is never markup, and cannot steer the terminal."""
    for line in lines:
        typer.echo(printable(line))


def complain(kind: str, message: object) -> None:
    print(f"{kind}: {printable(str(message))}", file=sys.stderr)


@contextmanager
def telling_warnings() -> Iterator[None]:
    """Print each distinct warning as one line, and keep it in `told`."""

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in told:
            told.append(str(message))
            complain("warning", message)

    told.clear()
    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show
        yield


@contextmanager
def progress_bar(starts: int | None) -> Iterator[Callable[[Progress], None]]:
    """A callback for `optimize` that draws on standard error, if that is a terminal."""
    console = Console(stderr=True)
    columns = (
        TextColumn("Tuning"),
        BarColumn(),
        TextColumn("{task.description}", markup=False),
        TimeElapsedColumn(),
    )
    with Bar(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task, done = bar.add_task("", total=1), 0

        def update(event: Progress) -> None:
            nonlocal done
            done += event.finished
            count = f"{done}{'' if starts is None else f'/{starts}'} starts done"
            text = f"{count}; {event.stage}, score {event.score:.4g}{time_left(event)}"
            bar.update(task, completed=event.done, description=text)

        yield update


@contextmanager
def busy(doing: str) -> Iterator[None]:
    """A spinner, in a terminal, for work that has no steps to count."""
    console = Console(stderr=True)
    with console.status(doing, spinner="line") if console.is_terminal else nullcontext():
        yield


def show_table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> None:
    table = Table(box=None, show_header=bool(header), pad_edge=False)
    for name in header:
        table.add_column(Text(printable(name)))
    for row in rows:
        table.add_row(*(Text(printable(cell), overflow="fold") for cell in row))
    console = Console()
    (console if console.is_terminal else Console(width=200)).print(table)
