"""The `rfsim` command. Exit status: 0 done; 1 done, but a check failed; 2 bad input; 130 interrupted."""

import atexit
import gc
import glob
import inspect
import os
import signal
import sys
from collections.abc import Callable, Collection
from functools import wraps
from importlib import import_module
from itertools import pairwise
from typing import Annotated

import typer

from rfsim.cli.encoding import SPELLED
from rfsim.cli.manual import manual
from rfsim.errors import InputError

# Each command's module and what it does. Only the one that is asked for is imported.
COMMANDS = {
    "init": ("start_commands", "Write a commented design that runs as it stands."),
    "run": ("design_commands", "Tune a design, cross-check it and export it."),
    "evaluate": ("design_commands", "Cross-check and export a design at given settings."),
    "sweep": ("design_commands", "Tune a design at every combination of some keys' values."),
    "codebook": ("codebook_command", "Tune a design for each of many beam directions."),
    "channels": ("design_commands", "Write a design's channels as Touchstone files."),
    "measure": ("measure_command", "Measure, calibrate, tune and trim on your own bench."),
    "simulate": ("simulate_command", "Run a design's printed boards in openEMS, and fit it to them."),
    "export": ("export_command", "Write a tuned design's networks, elements and boards."),
    "plan": ("bench_commands", "Write the settings to measure for a calibration."),
    "bench": ("bench_commands", "Simulate measurements, to rehearse without hardware."),
    "calibrate": ("bench_commands", "Correct a design, or learn a black box, from measurements."),
    "trim": ("bench_commands", "Correct settings from one measurement of them."),
    "check": ("check_command", "Describe network files, a cell's set of states, or far fields."),
    "compare": ("network_commands", "Say how far two networks differ, and where."),
    "convert": ("network_commands", "Write any network as a Touchstone file, or repair one."),
    "schema": ("start_commands", "Print the design file's JSON Schema, for an editor."),
}
_FIRST_STEPS = """\b
To begin:
  rfsim init first
  rfsim run first/design.toml --out first/out

\b
Each command has its own --help. The manual:
  {}"""


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"rfsim {version('rfsim')}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Model, tune and calibrate a stacked intelligent metasurface (SIM), RIS, reflectarray, transmitarray or
    loaded antenna.
    """


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
    from rfsim.cli import console

    @wraps(command)
    def run(*args: object, **options: object) -> None:
        try:
            with console.telling_warnings():
                command(*args, **options)
        except (InputError, MemoryError) as error:
            console.complain("error", error if isinstance(error, InputError) else f"out of memory: {error}")
            raise typer.Exit(2) from None
        except KeyboardInterrupt as stop:
            resumes = f"{stop} Any finished starts are stored, and --resume goes on from them"
            resumes = resumes.removeprefix("Interrupted").strip()
            console.complain("interrupted", resumes if "resume" in options else "nothing is half written")
            raise typer.Exit(console.INTERRUPTED) from None

    return run


def application(wanted: Collection[str] = COMMANDS) -> typer.Typer:
    """The command line. Commands that are not `wanted` are only listed."""
    app = typer.Typer(
        add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback(epilog=_FIRST_STEPS.format(manual()))(_root)
    for name, (module, summary) in COMMANDS.items():
        command = (
            _guarded(getattr(import_module(f"rfsim.cli.{module}"), name)) if name in wanted else lambda: None
        )
        # Click leaves a paragraph that starts with a backspace unwrapped.
        text = (inspect.getdoc(command) or "").replace("\n\nExample:", "\n\n\b\nExample:")
        app.command(name, help=text, short_help=summary)(command)
    return app


def _expanded(app: typer.Typer, words: list[str]) -> list[str]:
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
    # Imports and plots make many objects and little garbage, so look for it less often, and not at exit.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    words = sys.argv[1:]
    app = application([word for word in words if not word.startswith("-")][:1])
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors=SPELLED)
    app(_expanded(app, words) if sys.platform == "win32" else words, prog_name="rfsim")
