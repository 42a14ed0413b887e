"""The pieces of an HTML page that needs no other file. Text from users is always escaped."""

import base64
import io
from collections.abc import Callable, Iterable, Sequence
from html import escape

from rfsim.files.html import table
from rfsim.outputs.reports.plot_files import save_panel

__all__ = ["Panel", "banner", "figure", "maps", "page", "table", "warned"]

Panel = tuple[str, Callable[..., object]]
"""A title, and a function that draws on `ax=`."""

# Inches: a row of panels and the room beside it, and the margins round each panel's axes.
_WIDTH, _BESIDE = 9.3, 0.5
_LEFT, _RIGHT, _BELOW, _ABOVE = 0.9, 0.2, 0.65, 0.45
_TALLEST_MAP, _LARGEST_CELL = 6.0, 0.5
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2330; background: #fff }
body { max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.6rem }
td:first-child { white-space: nowrap; vertical-align: top }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #d5dae1 }
img { max-width: 100% }
table { border-collapse: collapse; margin: .8rem 0; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .15rem 1.4rem .15rem 0; border-bottom: 1px solid #eceff3 }
.passed, .caution, .failed { padding: .7rem 1rem; font-size: 1.1rem; border-left: 5px solid }
.passed { color: #14602e; background: #eaf6ee }
.caution { color: #6b4a00; background: #fff6df }
.failed { color: #b3261e; background: #fcefee }
"""


def page(title: str, parts: Iterable[str]) -> str:
    """`parts` are HTML."""
    body = "\n".join(parts)
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta name="viewport" content="width=device-width">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body>\n<h1>{escape(title)}</h1>\n{body}\n</body></html>\n"
    )


def banner(verdict: str, passed: bool, caution: bool = False) -> str:
    """Green if it `passed`, amber if it passed with a `caution`, and else red."""
    style = "failed" if not passed else "caution" if caution else "passed"
    return f'<p class="{style}"><strong>{escape(verdict)}</strong></p>'


def warned(warnings: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(warning)}</li>\n" for warning in warnings)
    return items and f"<h2>Warnings</h2><ul>\n{items}</ul>"


def figure(panels: Sequence[Panel], height: float = 3.4, columns: int = 2, width: float = _WIDTH) -> str:
    """The panels as an inline image, with `columns` in each row of `width` by `height` inches."""
    for title, draw in panels:
        save_panel(title, draw, (width / columns, height))
    return _drawn(panels, height, columns, width / columns) if panels else ""


def maps(panels: Sequence[Panel], shapes: Sequence[Sequence[int]]) -> str:
    """Panels that each show a face of one of `shapes` (ny, nz), at a size at which its cells can be read."""
    if not panels:
        return ""
    across, up = (max(shape[axis] for shape in shapes) for axis in (0, 1))
    columns = 1 if len(panels) == 1 or (across > 24 and len(panels) <= 8) else 2
    # The colour bar takes a fifth of each panel's axes.
    cell = min(0.8 * (_WIDTH / columns - _LEFT - _RIGHT) / across, _TALLEST_MAP / up, _LARGEST_CELL)
    width = max(cell * across, 2.6) / 0.8 + _LEFT + _RIGHT
    return figure(panels, max(cell * up, 1.4) + _BELOW + _ABOVE, columns, width * columns)


def _drawn(panels: Sequence[Panel], height: float, columns: int, width: float) -> str:
    from matplotlib.figure import Figure

    rows = -(-len(panels) // columns)
    whole = (width * min(columns, len(panels)) + _BESIDE, height * rows)
    sheet = Figure(figsize=whole, layout="none")  # type: ignore[arg-type]
    # Fixed margins, since measuring every label for a fitted layout takes longer than drawing it.
    for number, (title, draw) in enumerate(panels):
        row, column = divmod(number, columns)
        box = (
            column * width + _LEFT,
            (rows - 1 - row) * height + _BELOW,
            width - _LEFT - _RIGHT,
            height - _BELOW - _ABOVE,
        )
        ax = sheet.add_axes(tuple(inches / whole[i % 2] for i, inches in enumerate(box)))  # type: ignore[arg-type]
        draw(ax=ax)
        ax.set_title(title, fontsize=11, parse_math=False, y=1.01)
    image = io.BytesIO()
    sheet.savefig(image, format="png", dpi=100, pil_kwargs={"compress_level": 3})
    described = escape("; ".join(title for title, _ in panels if title) or "Plot")
    return (
        f'<img alt="{described}" src="data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}">'
    )
