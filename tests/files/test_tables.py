"""Settings tables as spreadsheets save them."""

import csv

import numpy as np
import pytest

from rfsim.errors import InputError
from rfsim.files.tables import read_table, write_table


@pytest.fixture
def phases(tmp_path):
    def read(content):
        (tmp_path / "a.csv").write_text(content, encoding="utf-8")
        return [row.number("phase_deg") for row in read_table(tmp_path / "a.csv", ["layer", "phase_deg"])]

    return read


@pytest.mark.parametrize(
    "content",
    [
        "layer,phase_deg\n1,-12.5\n2,100.125",
        "sep=;\nLayer;Phase (deg)\n1;−12,5\n;\n\n2;100,125\n",
        'Board "3, rev B\n\n LAYER \tphase deg\tnote\n1\t-12,5\tx\n2\t100,125\n',
        '"phase_deg","layer"\n"-12,5","1"\n"100,125","2"\n',
        ",layer,phase_deg,\n0,1,-1.25E+01,\n# a remark\n1,2,+100.125,\n",
        "# layer, phase_deg\n1,-12.5\n2,100.125",
        "# layer,phase_deg\nlayer;phase_deg\n-;deg\n1;'-12.5\nlayer;phase_deg\n2;100.125",
        "layer  phase_deg\n1  -12.5\n2  100.125",
    ],
)
def test_ordinary_forms(content, phases):
    assert phases(content) == [-12.5, 100.125]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("1,2\n", "no header line"),
        ("layer,phase_deg\n", "no rows"),
        ("layer,phase_rad\n1,2", "line 1: the header has no column phase_deg"),
        ("layer,phase_deg,Phase deg\n1,2,3", "two columns"),
        ("layer,phase_deg,\n1,12,5", "line 2 has more cells"),
        ("layer,phase_deg\n\n1,nan", "line 3, column phase_deg: 'nan' is not a finite"),
        ("layer,phase_deg\n#REF!,#REF!", "line 2.*not a finite"),
        ("layer,phase_deg\n1", "line 2.*empty"),
        ('layer,phase_deg\n1,"1,234"', "line 2.*ambiguous"),
        ("layer;phase_deg\n1;0,5\n2;1.234", "line 3.*ambiguous"),
        ('layer,phase_deg,note\n1,2,"x\n2,3,y\n', "line 2.*never closed"),
    ],
)
def test_refusals(content, cause, phases):
    with pytest.raises(InputError, match=f"a.csv: .*{cause}"):
        phases(content)


def test_round_trip_without_formulas(tmp_path):
    names = ["=1+1", "-5V.s2p", "@a", "'+b", "'tis", 'a,"b";=c', "two\nlines"]
    values = np.random.default_rng(0).normal(size=len(names))
    write_table(tmp_path / "a.csv", ["x", "state"], zip(values, names, strict=True))
    with open(tmp_path / "a.csv", newline="") as file:
        assert not any(state[0] in "=+-@" for _, state in csv.reader(file))
    rows = read_table(tmp_path / "a.csv", ["x"])
    assert [(row.number("x"), row.text("state")) for row in rows] == list(zip(values, names, strict=True))
    assert rows[1].line == 3 and rows[1].text("absent") is None
