import numpy as np
import pytest

import rfsim

from support import CELLS, GRID, measured_states, random_stack

HEADER = "layer,element,phase_deg\n"


def tiny(**options):
    return random_stack(sizes=(1, 2, 1, 1), **options)[0]


@pytest.mark.parametrize("cell", [*CELLS.values(), rfsim.Shifter(bits=5), rfsim.Measured(measured_states())])
def test_round_trip(cell, tmp_path):
    stack, settings, _ = random_stack(cells=cell)
    rfsim.write_settings(stack, settings, tmp_path / "s.csv")
    assert rfsim.read_settings(stack, tmp_path / "s.csv") == pytest.approx(settings, abs=1e-13)


def test_a_table_as_a_spreadsheet_saves_it(tmp_path):
    text = "My phases\r\n\r\nElement;Layer;Phase (deg);Note\r\n1;2;-45;x\r\n2;1;22,5;\r\n1;1;90;\r\n;;;\r\n"
    (tmp_path / "s.csv").write_text(text, encoding="utf-16")
    assert np.degrees(rfsim.read_settings(tiny(), tmp_path / "s.csv")) == pytest.approx([90, 22.5, -45])


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("1,1,0\n1,2,0\n", r"holds 2 settings, but the model needs 3 \(2 \+ 1\)"),
        ("1,1,0\n1,1,0\n2,1,0\n", "line 3.*already set on line 2"),
        ("1,0,0\n1,1,0\n2,0,0\n", "line 2: there is no element 0"),
        ("1,1,0\n1,2,0\n3,1,0\n", "line 4: there is no layer 3"),
        ("1,1,0\n1,2,nan\n2,1,0\n", "line 3"),
        (
            "1,1,0\n1,2,50\n2,1,0\n",
            "layer 1: element 2: 50° is not one of the cell's states; the nearest is 90°",
        ),
    ],
)
def test_bad_tables(rows, cause, tmp_path):
    (tmp_path / "s.csv").write_text(HEADER + rows)
    with pytest.raises(rfsim.InputError, match=rf"s\.csv.*{cause}"):
        rfsim.read_settings(tiny(cells=rfsim.Shifter(bits=2)), tmp_path / "s.csv")


def test_measured_states_by_name_or_control(tmp_path):
    states, path = measured_states(3), tmp_path / "s.csv"
    states[0].name = "=cmd.s2p"
    stack = tiny(cells=rfsim.Measured(states, controls=[0.5, 1.5, 2.5]))
    rfsim.write_settings(stack, [0, 2, 1], path)
    assert path.read_text().splitlines()[1] == "1,1,0.0,'=cmd.s2p,0.5,0"
    assert rfsim.read_settings(stack, path).tolist() == [0, 2, 1]
    path.write_text("layer,element,state,control\n1,1,v2.S2P,\n1,2,,1.5\n2,1,V1.s2p,1.5\n")
    assert rfsim.read_settings(stack, path).tolist() == [2, 1, 1]
    for row, cause in (
        ("V1.s2p,2.5", "disagree"),
        ("V7.s2p,", "no state 'V7.s2p'"),
        (",9", "the control 9 matches no state"),
    ):
        path.write_text(f"layer,element,state,control\n1,1,{row}\n1,2,,1.5\n2,1,,1.5\n")
        with pytest.raises(rfsim.InputError, match=f"line 2.*{cause}"):
            rfsim.read_settings(stack, path)


def test_tiny_controls_and_states_of_one_name(tmp_path):
    states, path = [rfsim.Shifter().network(phase, GRID) for phase in (0, 1, 2)], tmp_path / "s.csv"
    stack = tiny(cells=rfsim.Measured(states, controls=[1e-12, 2e-12, 3e-12]))
    rfsim.write_settings(stack, [2, 0, 1], path)
    assert rfsim.read_settings(stack, path).tolist() == [2, 0, 1]
    path.write_text("layer,element,control\n1,1,2e-12\n1,2,3e-12\n2,1,1e-12\n")
    assert rfsim.read_settings(stack, path).tolist() == [1, 2, 0]
