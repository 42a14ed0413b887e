"""Fixed and tied cells, starts, and the columns for a controller, through design files and commands."""

import csv

import numpy as np
import pytest
import skrf

import rfsim

from support import DATA, assert_close, command

pytestmark = pytest.mark.usefixtures("no_plots")
SHAPES = ("inputs = 2", "inputs = 2\nshapes = [[4, 2], [5, 2]]")


def rows_of(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def save(path, rows, columns):
    with open(path, "w", newline="") as file:
        writer = csv.DictWriter(file, columns, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
    return path


def test_ties_by_row_and_by_map_with_a_dead_cell(project):
    (project.folder / "map.csv").write_text("7,7,2,2,1\n7,7,2,3,3\n")
    (project.folder / "dead.csv").write_text("layer,element,code\n1,2,3\n")
    cells = '[cells]\nbits = 3\ntie = "rows"\nfixed = "dead.csv"\n[cells.layer.2]\ntie = "map.csv"'
    project.write(cells, SHAPES)
    project.call("run")
    rows, error = rows_of(project.out / "settings.csv"), project.summary()["error"]
    phases = np.array([float(row["phase_deg"]) for row in rows])
    assert phases[1] == 135 and "dead.csv" in project.summary()["checksums"]
    for line in ([0, 2, 3], [4, 5, 6, 7], [8, 9, 13, 14], [10, 11, 15], [16, 17]):
        assert len(set(phases[line])) == 1
    assert [(row["y"], row["z"]) for row in rows[3:5]] == [("4", "1"), ("1", "2")]
    plain = rfsim.Stack(project.channels, 2).at(1e9)
    assert rfsim.evaluate(plain, project.theta, np.radians(phases)).error == pytest.approx(error)

    rows[1].update(phase_deg=0, code=0)
    done = project.call("evaluate", "--settings", save(project.folder / "s.csv", rows, rows[0]))
    assert "will stay as fixed" in done.stderr and project.summary()["error"] == pytest.approx(error)
    rows[8]["phase_deg"] = phases[8] + 5
    done = project.call("evaluate", "--settings", save(project.folder / "s.csv", rows, rows[0]))
    assert done.exit_code == 2 and "tied cells take one value" in done.stderr


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ('tie = "rows"', "need the layer's shape"),
        ('tie = "row"', 'must be "rows", "columns" or the file'),
        ('bits = 2\nfixed = "dead.csv"', "dead.csv: layer 2: element 3: 10° is not one of the cell's states"),
    ],
)
def test_bad_wiring(project, cells, words):
    (project.folder / "dead.csv").write_text("layer,element,phase_deg\n2,3,10\n")
    project.write(f"[cells]\n{cells}")
    assert words in project.call("run").stderr


@pytest.mark.parametrize(
    "cells", ["bits = 3", 'states = "states/*.s2p"', "group = 2\nbits = 2\nloss_db = 0.2"]
)
def test_codes_alone_give_the_design(project, cells):
    project.write(f"[cells]\n{cells}\n[optimize]\nmax_iterations = 3")
    project.call("run")
    rows, error = rows_of(project.out / "settings.csv"), project.summary()["error"]
    if cells == "bits = 3":
        assert [45 * int(row["code"]) for row in rows] == [float(row["phase_deg"]) for row in rows]
    project.call("evaluate", "--settings", save(project.folder / "s.csv", rows, ["layer", "element", "code"]))
    assert project.summary()["error"] == pytest.approx(error)

    rows[0]["code"] = 99
    done = project.call("evaluate", "--settings", save(project.folder / "s.csv", rows, rows[0]))
    assert "the code disagrees" in done.stderr and project.summary()["error"] == pytest.approx(error)
    done = project.call(
        "evaluate", "--settings", save(project.folder / "s.csv", rows, ["layer", "element", "code"])
    )
    assert done.exit_code == 2 and "line 2: there is no code 99" in done.stderr
    rows[0]["code"] = ""
    done = project.call(
        "evaluate", "--settings", save(project.folder / "s.csv", rows, ["layer", "element", "code"])
    )
    assert "line 2, column code: the cell is empty" in done.stderr


def test_each_row_names_its_port(tmp_path):
    network = rfsim.read_touchstone(DATA / "ris.s18p")
    ris = rfsim.Structure(network, sources=1, probes=2, loads=rfsim.loads.diagonal("18-3"))
    rfsim.write_settings(ris, np.zeros(16), tmp_path / "s.csv")
    assert [row["port"] for row in rows_of(tmp_path / "s.csv")] == network.port_names[:1:-1]


def test_a_run_starts_from_given_settings(project):
    project.call("run")
    first, error, again = project.out / "settings.csv", project.summary()["error"], project.folder / "again"
    project.call("run", "--initial", first, "--set", "optimize.seed=7", out=again)
    assert project.summary(again)["iterations"] == 0 and project.summary(again)["error"] == pytest.approx(
        error
    )
    done = project.call("run", "--initial", first, "--set", "cells.bits=4", out=again)
    assert "starts from the nearest" in done.stderr
    project.write("[cells]\ntie = 'rows'", SHAPES)
    assert "each line starts from" in project.call("run", "--initial", first, out=again).stderr
    with pytest.raises(rfsim.InputError, match="shapes must be"):
        rfsim.write_settings(rfsim.Stack(project.channels, 2), np.zeros(18), again / "s.csv", shapes=[8, 10])
    assert "is an input of this run" in project.call("run", "--initial", first).stderr


def test_the_input_side_is_that_of_the_exported_network(project):
    done = project.call("run", "--set", "optimize.return_loss_db=90", "--set", "optimize.max_iterations=3")
    decibels, summary = skrf.Network(str(project.out / "sim.s5p")).s_db, project.summary()
    assert_close(np.array(summary["return_loss_db"]), -decibels[0].diagonal()[:2])
    assert_close(np.array(summary["over_frequency"]["input_isolation_db"]), -decibels[:, [1, 0], [0, 1]])
    assert done.exit_code == 1 and "MISSES the minimum of 90 dB" in done.stdout


def test_a_plain_fit_is_told_of_more_gain_only_where_there_is_some(tmp_path):
    design = tmp_path / "d.toml"
    geometry = (
        'frequency = "28 GHz"\nstandoff = 0.15\nsources = { shape = [2, 1] }\nprobes = { shape = [2, 1] }'
    )
    layers = "layers = [{ shape = [8, 3], repeat = 3 }]"
    design.write_text(f'[dipoles]\n{geometry}\n{layers}\n[target]\nkind = "dft"\nshape = [2, 1]')
    assert "maximize_gain" in command("run", design, "--out", tmp_path / "plain").stdout
    command("run", design, "--out", tmp_path, "--set", "optimize={maximize_gain=true, max_iterations=50}")
    done = command("run", design, "--out", tmp_path / "again", "--initial", tmp_path / "settings.csv")
    assert done.exit_code == 0 and "maximize_gain" not in done.stdout
