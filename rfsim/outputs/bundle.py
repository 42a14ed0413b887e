"""A command's files by name, each with its writer. What to check before the work follows from the names."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from rfsim.errors import InputError
from rfsim.files.text import checksum
from rfsim.outputs.adopt import command_of
from rfsim.outputs.folder import publishing
from rfsim.outputs.guards import check_unmeasured, measurements_in
from rfsim.outputs.ownership import SUMMARY, Ownership, Replaceable, stored_summary
from rfsim.outputs.reports import plot_files
from rfsim.outputs.summary import Origin, enveloped, write_summary

Outcome = TypeVar("Outcome")


@dataclass
class Bundle(Generic[Outcome]):
    command: str
    """A folder whose summary is another command's is refused, since its files would be deleted."""
    design: Origin
    folder: Path
    files: Mapping[str, Callable[[Outcome, Path], object]]
    """A writer takes what the command found, and the file's path. It may add other files beside it."""
    read: Sequence[Path] = ()
    """The files that were read beside the design's own. They stay, unless they are `replaceable`."""
    settings: str | None = None
    """A pattern for the files of settings. Old ones go, unless they may have been measured."""
    summary: str = SUMMARY
    replaceable: Replaceable = lambda _: False
    plots: str | None = None
    """"pdf" or "svg", to save each plot of a report among the `files` in that format too."""

    def __post_init__(self) -> None:
        self.plots = plot_files.plot_form(self.plots)
        self._checksums = {path.name: checksum(path) for path in self.read}
        self._inputs = self.design.files | {
            path.resolve() for path in self.read if not self.replaceable(path)
        }

    def check(self) -> None:
        """Refuse now, and not after an hour's work, a folder where the files cannot go."""
        self._guard()
        ownership = Ownership(self.folder, self._inputs, self.replaceable)
        for name in (*self.files, self.summary):
            ownership.check(self.folder / name)
        # The plots' names are not known yet, but are likely to be those of the last run.
        for path in sorted(ownership.listed):
            if path.parent.name == plot_files.FOLDER and path.suffix == f".{self.plots}":
                ownership.check(path)

    def write(
        self, outcome: Outcome, content: Mapping[str, Any], warnings: Sequence[str], rescue: bool = False
    ) -> None:
        """Publish the files, and a summary of `content`. `rescue` is as for `publishing`."""
        with publishing(self.folder, self._inputs, self.settings, self.replaceable, rescue=rescue) as draft:
            with plot_files.saving_plots(draft, self.plots):
                for name, writer in self.files.items():
                    (draft / name).parent.mkdir(exist_ok=True)
                    writer(outcome, draft / name)
            write_summary(
                draft / self.summary, self.command, enveloped(content, self.design, warnings, self._checksums)
            )
            # A measurement may have been saved in the meantime.
            self._guard()

    def _guard(self) -> None:
        if (stored := stored_summary(self.folder / self.summary)) and command_of(stored) != self.command:
            raise InputError(
                f"{self.folder} holds the outputs of another command, rfsim {command_of(stored)}. They are "
                "left as they are; choose another folder"
            )
        old = self.folder.glob(self.settings) if self.settings else ()
        if settings := [path for path in old if path.resolve() not in self._inputs]:
            check_unmeasured(settings, measurements_in(settings[0].parent, self.design.model, self._inputs))
