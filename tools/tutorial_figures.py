"""Run the tutorials and the README's example, and put their real output and pictures into the manual.

    python tools/tutorial_figures.py [readme] [stack] [reflectarray] [bench]

In a tutorial, a `text` block shows what the last command before it printed. The pictures are those of the
commands' reports. The picture of a whole report needs chromium.
"""

import base64
import contextlib
import io
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib
from PIL import Image

ROOT = Path(__file__).resolve().parent.parent
FIGURES = ROOT / "docs" / "figures"
# For each tutorial: a picture's name, the folder of its report, and the heading that it stands under.
PICTURES = {
    "stack": [("stack-report", "mine/out", None), ("stack-matrix", "mine/out", "Achieved against target")],
    "reflectarray": [
        ("reflectarray-states", "surface/out", "Phase maps"),
        ("reflectarray-codebook", "surface/book", "The beams"),
    ],
    "bench": [
        ("bench-model", "room/learned", "Measured against predicted"),
        ("bench-drift", "room/run", "Drift of the bench"),
    ],
}
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# The tutorials give the next step themselves.
LEFT_OUT = re.compile(r"Next\b|The manual|Report |To rehearse| *rfsim ")


def save(picture, path, colours=128):
    """Save a PNG file or stream with a palette, which makes it about a third of the size."""
    with Image.open(picture) as image:
        image.convert("RGB").quantize(colours, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def printed(command):
    words = [sys.executable, "-X", "utf8", "-m", *shlex.split(command, comments=True)]
    lines = subprocess.run(words, stdout=subprocess.PIPE, encoding="utf-8", check=True).stdout.splitlines()
    return "".join(f"{line.rstrip()}\n" for line in lines if not LEFT_OUT.match(line))


def picture_of(report, heading):
    """The first plot under `heading`, or without one, the top of the report as a browser shows it."""
    if heading is None:
        browser = ["chromium", "--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1040,900"]
        subprocess.run([*browser, "--screenshot=top.png", report.as_uri()], check=True, capture_output=True)
        return "top.png"
    section = report.read_text("utf-8").split(f"<h2>{heading}</h2>")[1]
    return io.BytesIO(base64.b64decode(re.search('base64,(.*?)"', section)[1]))


def tutorial(name):
    page, outputs = ROOT / "docs" / "start" / f"{name}.md", []

    def run(block):
        if block[1] == "sh":
            outputs.extend(map(printed, block[2].splitlines()))
        return f"```text\n{outputs[-1]}```" if block[1] == "text" else block[0]

    page.write_text(BLOCK.sub(run, page.read_text("utf-8")), "utf-8")
    for picture, folder, heading in PICTURES[name]:
        save(picture_of(Path(folder, "report.html").resolve(), heading), FIGURES / f"{picture}.png")


def readme():
    matplotlib.use("Agg")
    blocks = BLOCK.findall((ROOT / "README.md").read_text("utf-8"))
    exec(next(code for language, code in blocks if language == "python"), {})
    save("beam.png", FIGURES / "beam.png", colours=256)


if __name__ == "__main__":
    for name in sys.argv[1:] or ["readme", *PICTURES]:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            readme() if name == "readme" else tutorial(name)
