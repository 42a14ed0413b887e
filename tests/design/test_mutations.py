"""A damaged design, Touchstone file or table gives a finite result or an `InputError`, and nothing else."""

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
    (folder / "theta.csv").write_text("input\n0.5+1j\n")
    (folder / "s.csv").write_text("layer,element,state,control\n1,1,V0.s2p,0\n1,2,,1\n")
    for name, text in DESIGNS.items():
        (folder / name).write_text(text + TARGET)


def use(folder, name):
    with warnings.catch_warnings(action="ignore"):
        design = rfsim.load_design(folder / (name if name in DESIGNS else "stack.toml"))
        design.job()
        model = design.model
        settings = model.nearest(np.zeros(model.size))
        if name == "s.csv":
            settings = rfsim.read_settings(model, folder / name)
        assert np.isfinite(model.transfer(settings)).all()


@pytest.mark.parametrize("name", [*DESIGNS, "a.s4p", "b.ts", "V1.s2p", "theta.csv", "s.csv"])
def test_a_result_or_an_input_error(name, tmp_path):
    write_project(tmp_path)
    use(tmp_path, name)
    text = (tmp_path / name).read_text()
    for seed in range(40):
        (tmp_path / name).write_text(mutated(text, random.Random(seed)), encoding="utf-8")
        with suppress(rfsim.InputError):
            use(tmp_path, name)
