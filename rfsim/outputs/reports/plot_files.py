"""A report's plots as files of their own, in a vector format."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rfsim.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FOLDER, FORMS = "plots", ("pdf", "svg")
# Text stays text, in a kind of font that journals accept. With the salt, and without a date, the same plot
# gives the same bytes.
_STYLE: dict[Any, Any] = {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "rfsim"}
_UNDATED = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}
_SPELLED = str.maketrans({"θ": "theta", "φ": "phi", "−": "-"})
_LONGEST_NAME, _MOST_NAMED = 48, 10

_wanted: ContextVar[tuple[Path, str] | None] = ContextVar("wanted", default=None)


def plot_form(plots: object) -> str | None:
    """The user's choice of a format, or None for no files."""
    if plots is None:
        return None
    if not isinstance(plots, str) or (form := plots.lower().removeprefix(".")) not in FORMS:
        raise InputError(f'plots must be "pdf" or "svg", not {plots!r}')
    return form


@contextmanager
def saving_plots(folder: Path, form: str | None) -> Iterator[None]:
    """Any report that is made inside also puts its plots into `folder`/plots."""
    token = _wanted.set(None if form is None else (folder / FOLDER, form))
    try:
        yield
    finally:
        _wanted.reset(token)


def save_panel(title: str, draw: Callable[..., object], inches: tuple[float, float]) -> None:
    """Draw one plot of a report by itself, if files are wanted. It is named after its title or its axes."""
    if (wanted := _wanted.get()) is None:
        return
    from matplotlib.figure import Figure

    (folder, form), figure = wanted, Figure(inches, layout="constrained")
    draw(ax=(ax := figure.add_subplot()))
    ax.set_title(title, fontsize=11, parse_math=False)
    # In a report, one legend may serve a row of plots.
    if ax.get_legend() is None and 1 < len(ax.get_legend_handles_labels()[1]) <= _MOST_NAMED:
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8, frameon=False)
    stem = _stem(title or " against ".join(filter(None, (ax.get_ylabel(), ax.get_xlabel()))))
    paths = (folder / f"{stem}{f'-{number}' if number > 1 else ''}.{form}" for number in count(1))
    folder.mkdir(exist_ok=True)
    save(figure, next(path for path in paths if not path.exists()), bbox_inches="tight")


def save(figure: "Figure", path: Path, **options: Any) -> None:
    import matplotlib

    with matplotlib.rc_context(_STYLE):
        figure.savefig(path, dpi=200, metadata=_UNDATED.get(path.suffix), **options)


def _stem(words: str) -> str:
    """A name that every system and LaTeX take. Units go, and a minus sign is spelled."""
    words = words if len(words) <= _LONGEST_NAME else words.partition(":")[0].removeprefix("A ")
    plain = re.sub(r"\(.*?\)", " ", words.lower().translate(_SPELLED))
    plain = unicodedata.normalize("NFKD", re.sub(r"(?<!\w)-(?=\d)", "minus ", plain))
    return "-".join(re.findall("[a-z0-9]+", plain))[:_LONGEST_NAME].rstrip("-") or "plot"
