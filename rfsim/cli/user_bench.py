"""The user's file with program(state) and measure(). Its errors are shown with its own lines."""

import linecache
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from rfsim.bench.data.measurements import Given
from rfsim.bench.state import State
from rfsim.errors import InputError


class UserBench:
    def __init__(self, path: Path) -> None:
        try:
            source = path.read_bytes()
        except OSError as error:
            raise InputError(
                f"{path}: cannot read it: {error.strerror}. rfsim init DIR --bench writes one to start from"
            ) from None
        self._path, self._file = path, str(path.resolve())
        # Under a name of its own, so that a file called serial.py does not take that package's place.
        self._module = sys.modules["rfsim_user_bench"] = ModuleType("rfsim_user_bench")
        self._module.__file__ = self._file
        # The modules beside it can be imported, as when Python runs it.
        sys.path.insert(0, str(path.resolve().parent))
        with self._naming_the_line():
            exec(compile(source, self._file, "exec"), vars(self._module))
        for name, form in (("program", "program(state)"), ("measure", "measure()")):
            if not callable(vars(self._module).get(name)):
                raise InputError(f"{path}: it must define the function {form}")

    def program(self, state: State) -> None:
        with self._naming_the_line("program(state)"):
            self._module.program(state)

    def measure(self) -> Given:
        with self._naming_the_line("measure()"):
            return self._module.measure()

    @contextmanager
    def _naming_the_line(self, call: str = "") -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            lines = [
                frame.lineno
                for frame in traceback.extract_tb(error.__traceback__)
                if frame.filename == self._file
            ]
            cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            if isinstance(error, SyntaxError) and error.filename == self._file:
                lines, cause = [error.lineno], f"{type(error).__name__}: {error.msg}"
            if not lines or lines[-1] is None:
                raise InputError(": ".join(filter(None, [str(self._path), call, cause]))) from None
            linecache.checkcache(self._file)
            text = linecache.getline(self._file, lines[-1]).strip()
            raise InputError(
                f"{self._path}: line {lines[-1]}: {cause.removesuffix(': ')}\n    {text}"
            ) from None
