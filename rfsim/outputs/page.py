"""The pieces of an HTML page that needs no other file. Text from users is always escaped."""

import base64
import io
from collections.abc import Callable, Iterable, Sequence
from html import escape

Panel = tuple[str, Callable[..., object]]
"""A title, and a function that draws on `ax=`."""

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2330; background: #fff }
body { max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #d5dae1 }
img { max-width: 100% }
table { border-collapse: collapse; margin: .8rem 0; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .15rem 1.4rem .15rem 0; border-bottom: 1px solid #eceff3 }
.failed { color: #b3261e }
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


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    head = "<tr>" + "".join(f"<th>{escape(name)}</th>" for name in header) + "</tr>" if header else ""
    lines = ("<tr>" + "".join(f"<td>{escape(str(cell))}</td>" for cell in row) + "</tr>" for row in rows)
    return f"<table>{head}{''.join(lines)}</table>"


def figure(panels: Sequence[Panel], height: float = 3.4) -> str:
    """The panels, two to a row, as an inline image."""
    return _drawn(panels, height)


def _drawn(panels: Sequence[Panel], height: float) -> str:
    from matplotlib.figure import Figure

    rows, columns = (len(panels) + 1) // 2, min(2, len(panels))
    sheet = Figure(figsize=(9.6 if columns == 2 else 6.4, height * rows), layout="constrained")
    for number, (title, draw) in enumerate(panels, 1):
        ax = sheet.add_subplot(rows, columns, number)
        draw(ax=ax)
        ax.set_title(title, fontsize=11, parse_math=False)
    image = io.BytesIO()
    sheet.savefig(image, format="png", dpi=100)
    described = escape("; ".join(title for title, _ in panels if title) or "Plot")
    return (
        f'<img alt="{described}" src="data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}">'
    )
