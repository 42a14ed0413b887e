"""The `rfsim` command. Exit status: 0 done; 1 done, but a check failed; 2 bad input; 130 interrupted."""

import glob
import os
import signal
import sys
from collections.abc import Callable
from functools import wraps
from importlib.metadata import version
from itertools import pairwise
from typing import Annotated

import typer

from rfsim.cli import bench_commands, console, design_commands, network_commands
from rfsim.errors import InputError

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"rfsim {version('rfsim')}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Model, tune and export stacked intelligent metasurfaces."""


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def run(*args: object, **options: object) -> None:
        try:
            with console.telling_warnings():
                command(*args, **options)
        except (InputError, MemoryError) as error:
            console.complain("error", error if isinstance(error, InputError) else f"out of memory: {error}")
            raise typer.Exit(2) from None
        except KeyboardInterrupt:
            console.complain("interrupted", "any finished starts are stored, and --resume goes on from them")
            raise typer.Exit(design_commands.INTERRUPTED) from None

    return run


for _command in (
    design_commands.run,
    design_commands.evaluate,
    design_commands.sweep,
    design_commands.channels,
    bench_commands.plan,
    bench_commands.bench,
    bench_commands.calibrate,
    bench_commands.trim,
    network_commands.check,
    network_commands.compare,
    network_commands.convert,
):
    app.command()(_guarded(_command))


def _expanded(words: list[str]) -> list[str]:
    """Expand ~ and file patterns, as Windows shells do not. Typer would also expand `--ports "feed*"`."""
    command, expanded = typer.main.get_group(app).commands.get(words[0]) if words else None, words[:1]
    valued = {n for p in getattr(command, "params", ()) if not getattr(p, "is_flag", True) for n in p.opts}
    for before, word in pairwise(map(os.path.expanduser, words)):
        literal = before in valued or word.startswith("-") or os.path.lexists(word)
        expanded += [word] if literal else sorted(glob.glob(word, recursive=True)) or [word]
    return expanded


def main() -> None:
    # A batch system ends a job with SIGTERM. Taken as Ctrl-C, it saves the best so far and stops the workers.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="spelled")
    app(_expanded(sys.argv[1:]) if sys.platform == "win32" else sys.argv[1:], prog_name="rfsim")
