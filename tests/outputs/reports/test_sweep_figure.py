"""A sweep's figure and table, as a reader of a paper sees them."""

import csv
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure

import rfsim
from rfsim.outputs.reports.sweep_labels import swept_key

QUICK = {"optimize.max_iterations": 2}


@pytest.fixture
def saved(monkeypatch):
    figures, save = [], Figure.savefig

    def keep(figure, *args, **options):
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*layout.*")
            save(figure, *args, **options)
        figures.append(figure)

    monkeypatch.setattr(Figure, "savefig", keep)
    return figures


def test_seeds_are_drawn_as_their_median_and_quartiles(project, saved):
    over = ["optimize.seed=1..5", "cells.loss_db=2,0", "stack.coupling=full,ideal"]
    done = project.call("sweep", "--set", "optimize.max_iterations=2", *(f"--over={key}" for key in over))
    with open(project.out / "sweep.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["stack.coupling"] == "ideal"]
    ordered = np.array([sorted(float(r["error"]) for r in rows if r["cells.loss_db"] == x) for x in "02"])
    ax, legend = saved[0].axes[0], saved[0].legends[0]
    line, _, (bars,) = ax.containers[1]
    assert line.get_xydata() == pytest.approx(np.c_[[0, 2], ordered[:, 2]])
    assert np.array(bars.get_segments())[..., 1] == pytest.approx(ordered[:, [1, 3]])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Insertion loss (dB)", "Error")
    assert [text.get_text() for text in (legend.get_title(), *legend.texts)] == ["Coupling", "full", "ideal"]
    assert f"{ordered[0, 2]:.3e} ({ordered[0, 1]:.3e} to {ordered[0, 3]:.3e})" in done.output
    pdf = (project.out / "sweep.pdf").read_bytes()
    assert pdf.startswith(b"%PDF") and b"/Type3" not in pdf and b"/Image " not in pdf.replace(b"/ImageB", b"")


@pytest.mark.filterwarnings("ignore::rfsim.InputWarning")
def test_lists_of_channels_are_drawn_as_a_number_of_layers(project, saved):
    rfsim.write_touchstone(project.channels[1].subnetwork(range(16)), project.folder / "even.s16p")
    lists = [["feed.s10p", *["even.s16p"] * more, "gap.s18p", "probes.s13p"] for more in (1, 2)]
    rfsim.sweep(project.design, {"stack.channels": lists}, overrides=QUICK, out=project.out)
    ax = saved[0].axes[0]
    assert ax.get_xlabel() == "Number of layers" and list(ax.lines[0].get_xdata()) == [3, 4]


def test_a_pdf_of_the_users_is_left_alone(project):
    project.out.mkdir()
    (project.out / "sweep.pdf").write_text("mine")
    done = project.call("sweep", "--over", "cells.bits=2")
    assert done.exit_code == 2 and "sweep.pdf was not written by rfsim" in done.output
    assert (project.out / "sweep.pdf").read_text() == "mine"


@pytest.mark.parametrize(
    ("key", "values", "layers", "title", "labels"),
    [
        ("Cells.Bits", [1, None], [2, 2], "Phase resolution (bits)", ["1", "continuous"]),
        ("stack.channels.2.repeat", [0, 3], [1, 4], "Number of layers", ["1", "4"]),
        ("dipoles.layers.1.repeat", [1, 1, 2], [2, 3, 3], "Repeat", ["1", "1", "2"]),
        ("dipoles.layers.1.distance", ["1.5 cm", "20 mm"], [2, 2], "Distance (mm)", ["15", "20"]),
        ("dipoles.layers.1.distance", [1, "20 mm"], [2, 2], "Distance", ["1", "20 mm"]),
        ("dipoles.probes.distance", [1, 1.5], [2, 2], "Distance of the probes (λ)", ["1", "1.5"]),
        ("dipoles.layers.1.shape", [[4, 4], [8, 4]], [2, 2], "Elements", ["4×4", "8×4"]),
        ("target.frequency", ["900 MHz", 2.4e9], [2, 2], "Frequency (GHz)", ["0.9", "2.4"]),
        ("monte_carlo.loss_db", [0.5], [2], "RMS spread of loss (dB)", ["0.5"]),
        (
            "stack.channels",
            [["f" * 30, "a", "p"], ["f", "b", "b", "p"]],
            [2, 3],
            "Channels",
            ["case 1", "case 2"],
        ),
    ],
)
def test_a_key_gets_a_plain_name_and_its_unit(key, values, layers, title, labels):
    found = swept_key(key, values, layers)
    assert (found.title, found.labels) == (title, labels)
