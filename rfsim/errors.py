"""The one error and the one warning that rfsim raises about a user's input."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import SupportsInt


class InputError(ValueError):
    """Input that rfsim refuses. The message names the file or argument, the place and the cause."""


class InputWarning(UserWarning):
    """Input that rfsim accepted after a guess or a change that the user should know of."""


_records: ContextVar[tuple[list[str], ...]] = ContextVar("records", default=())
_phrasings: ContextVar[tuple[Callable[[str], str], ...]] = ContextVar("phrasings", default=())


def warn(message: str) -> None:
    """Issue an `InputWarning`, attributed to the first caller outside rfsim."""
    for change in _phrasings.get():
        message = change(message)
    for record in _records.get():
        record += [message] * (message not in record)
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


@contextmanager
def recording() -> Iterator[list[str]]:
    """A list that gains each distinct warning issued inside. They are shown as usual too."""
    token = _records.set((*_records.get(), record := list[str]()))
    try:
        yield record
    finally:
        _records.reset(token)


@contextmanager
def rephrased(change: Callable[[str], str]) -> Iterator[None]:
    """Pass each refusal and warning inside through `change`, to fit its advice to the caller."""
    token = _phrasings.set((change, *_phrasings.get()))
    try:
        yield
    except InputError as error:
        raise InputError(change(str(error))) from None
    finally:
        _phrasings.reset(token)


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Put `place`, a file or a key, in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def plural(count: SupportsInt, noun: str) -> str:
    """For a message: "1 point", or "2,001 points"."""
    return f"1 {noun}" if int(count) == 1 else f"{int(count):,} {noun}s"
