"""A damaged design, network file or table gives a finite result or an `InputError`, and nothing else."""

import random
import re
import warnings
from contextlib import suppress

import numpy as np
import pytest

import rfsim

from support import measured_states, random_network

TARGET = '[target]\nkind = "matrix"\nfile = "theta.csv"\nband = ["1 GHz", 1.1e9]\npoints = 2\n'
DESIGNS = {
    "stack.toml": """[stack]
channels = [{ file = "a.s4p", near = "1", far = [2, 3], termination = 75, passive = true }, "b.ts"]
z0 = 50
coupling = "unilateral"
shapes = [[2, 1]]
[cells]
states = "V*.s2p"
interpolate = false
file_z0 = 60
controls = "Vb"
where = { h = 1 }
ports = "1,2"
reference = "thru.s2p"
[optimize]
tolerance = 1e-3
seed = 1
starts = 2
""",
    "structure.toml": """[structure]
file = "a.s4p"
sources = 1
probes = "4"
loads = [{ kind = "sim", faces = [2, 3] }]
cut = true
z0 = 50
[cells]
bits = 2
loss_db = 1.0
return_loss_db = 15
range_deg = [0, 180]
""",
    "dipoles.toml": """[dipoles]
frequency = "1 GHz"
length = 0.46
radius = 0.002
layers = [{ shape = [1, 1], pitch = [0.5, 0.75], repeat = 2 }]
probes = { shape = [1, 1], distance = 1.0 }
[cells]
delay_at = 1e9
""",
}
WORDS = re.findall(
    "[^ ]+",
    "0 -1 2 0.5 1e308 -1e308 1e-320 1e999 nan inf 99999999999999999999 true [] [[]] {} [1] [0,0] 1979-05-27 "
    '"" "*" "**/*" "." "\\u0000" "²" "1-9" ² ٣ é " \' , ; # ! = [ ] . \n &#10; 1,5 1e [End] Z DB',
)
TOKEN = re.compile(r'("[^"\n]*"|[\w.+-]+)')


def mutated(text, rng):
    for _ in range(rng.choice([1, 1, 2, 3])):
        lines, parts, at = text.split("\n"), TOKEN.split(text), rng.randrange(len(text) + 1)
        kind = rng.randrange(10)
        if kind < 7 and len(parts) > 1:
            places = range(1, len(parts), 2)
            values = [i for i in places if not re.match(r" =|\]\n", parts[i + 1])] or places
            parts[rng.choice(values)] = rng.choice(WORDS) if kind else parts[rng.choice(places)]
            text = "".join(parts)
        elif kind == 7:
            lines[rng.randrange(len(lines))] = rng.choice(["", rng.choice(lines)])
            text = "\n".join(lines)
        else:
            text = text[:at] + (rng.choice(WORDS) + text[at + 1 :] if kind == 8 else "")
    return text


def write_project(folder):
    rng = np.random.default_rng(0)
    network = random_network(rng, 4)
    network.z0, network.port_names = np.full((2, 4), 40 + 5j), ["in", "é", "b", "out"]
    rfsim.write_touchstone(network, folder / "a.s4p", z0="keep")
    rfsim.write_touchstone(random_network(rng, 3, mixed=True), folder / "b.ts", form="MA")
    for k, state in enumerate(measured_states(2)):
        state.comments = f"Parameters = {{Vb={k}; h=1}}"
        rfsim.write_touchstone(state, folder / state.name, form="DB")
    rfsim.write_touchstone(random_network(rng, 2), folder / "thru.s2p")
    (folder / "theta.csv").write_text("input\n0.5+1j\n")
    (folder / "s.csv").write_text("layer,element,state,control\n1,1,V0.s2p,0\n1,2,,1\n")
    for name, text in DESIGNS.items():
        (folder / name).write_text(text + TARGET)


SWEEPS = {
    "a.mdf": "".join(
        f"VAR Vb(real) = {v}\nVAR h = 1mm\nBEGIN ACDATA\n# GHz S MA R 50\n"
        "% F n11x n11y n21x n21y n12x n12y n22x n22y\n"
        f"1 0.1 0 0.6 {v}0 0.5 3 0.1 9\n2 0.1 0 0.6 {v}5 0.5 3 0.1 9\nEND\n"
        for v in (1, 2)
    ),
    "b.mdf": "".join(
        f"VAR Vb = {v}\nBEGIN SP1\n% freq(real) I(real) Z[1,1](complex)\n"
        f"% PortZ[1](complex)\n1e9 0 {v}0 5\n60 0\nEND\n"
        for v in (1, 2)
    ),
    "a.cti": "CITIFILE A.01.00\nNAME D\nCONSTANT h 1\nVAR Vb MAG 2\nVAR FREQ MAG 2\nDATA S[1,1] DBANGLE\n"
    "DATA PortZ[1] RI\nVAR_LIST_BEGIN\n1\n2\nVAR_LIST_END\nSEG_LIST_BEGIN\nSEG 1e9 2e9 2\nSEG_LIST_END\n"
    "BEGIN\n-1,0\n-1,10\n-2,40\n-2,50\nEND\nBEGIN\n60,0\n60,0\n60,0\n60,0\nEND\n",
    "a.csv": 'state,Vb [V],Freq [GHz],"dB(S(2,1)) []","ang_deg(S(2,1)) [deg]",re S11,im S11\n'
    "0,1,1,-1,0,0.1,0\n0,1,2,-1,9,0.1,0\n1,2,1,-2,50,0,0.1\n1,2,2,-2,60,0,0.1\n",
    "b.csv": "voltage;magnitude;phase\nV;;rad\n0;0,9;0\n1;0,8;1,5\n2;0,7;2\n",
    "keysight.csv": "!CSV A.01.01\nBEGIN CH1_DATA\nV,Freq(Hz),S11(DB),S11(DEG),S11(MAG)\n"
    "0,1e9,-6,10,0.501\n1,1e9,-20,50,0.1\nEND\n",
    "rs.csv": "# Version 1.00\nV;freq[Hz];re:Trc1_S11;im:Trc1_S11;\n0;1e9;0,1;0,2;\n1;1e9;0,3;0,4;\n",
    "z.csv": 'state,V,"R\n(ohm)",X (kohm),Z0\n"diode\non",0,4,0.07,50\noff,5,2,-0.1,50\n',
    "c.mdf": "# GHz S RI R\n"
    + "".join(
        f"VAR V = {v}\nBEGIN ACDATA\n% F n11x n11y\n1 0.{v} 0\n! Port Impedance 70 0\nEND\n" for v in (1, 2)
    ),
    "cst.txt": "".join(
        f'#Parameters = {{Vb={v}; h=1}}\n#"Frequency / GHz"\t"S1,1 [Re]"\t"S1,1 [Im]"\n'
        f"#---\n1\t0.{v}\t0.5\n2\t0.1\t0.2\n"
        for v in (1, 2)
    ),
}


@pytest.mark.parametrize("name", SWEEPS)
@pytest.mark.filterwarnings("ignore::rfsim.InputWarning", "error::RuntimeWarning")
def test_a_damaged_set_of_states(name, tmp_path):
    def read(text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        cell = rfsim.read_states(tmp_path / name, interpolate=True)
        assert np.isfinite(cell.network(cell.limits[0], 1e9).s).all()

    read(SWEEPS[name])
    for seed in range(150):
        with suppress(rfsim.InputError):
            read(mutated(SWEEPS[name], random.Random(seed)))


def use(folder, name):
    with warnings.catch_warnings(action="ignore"):
        design = rfsim.load_design(folder / (name if name in DESIGNS else "stack.toml"))
        design.job()
        model = design.model
        settings = model.nearest(np.zeros(model.size))
        if name == "s.csv":
            settings = rfsim.read_settings(model, folder / name)
        assert np.isfinite(model.transfer(settings)).all()


@pytest.mark.parametrize("name", [*DESIGNS, "a.s4p", "b.ts", "V1.s2p", "thru.s2p", "theta.csv", "s.csv"])
def test_a_result_or_an_input_error(name, tmp_path):
    write_project(tmp_path)
    use(tmp_path, name)
    text = (tmp_path / name).read_text()
    for seed in range(40):
        (tmp_path / name).write_text(mutated(text, random.Random(seed)), encoding="utf-8")
        with suppress(rfsim.InputError):
            use(tmp_path, name)
