"""init, the design file's schema, and the help."""

import json
import subprocess
import sys
import tomllib

import jsonschema
import pytest

import rfsim
from rfsim.cli.main import COMMANDS

from support import DATA, ROOT, assert_close, command

pytestmark = pytest.mark.usefixtures("no_plots")
SCREENED = [DATA / "screened" / name for name in ("feed.s56p", "gap.s96p", "probes.s56p")]


def test_the_ris_runs_as_it_stands_and_is_never_overwritten(tmp_path):
    assert "Next: rfsim run" in command("init", tmp_path, "--ris").stdout
    assert command("run", tmp_path / "design.toml", "--out", tmp_path / "out").exit_code == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["received_db"] > summary["direct_received_db"] + 10 and not summary["warnings"]
    assert_close(
        rfsim.read_touchstone(tmp_path / "ris.s34p").s, rfsim.read_touchstone(DATA / "ris_blind.s34p").s
    )
    before, done = (tmp_path / "design.toml").read_text(), command("init", tmp_path)
    assert done.exit_code == 2 and (tmp_path / "design.toml").read_text() == before


def test_the_black_box_leads_to_a_plan_and_goes_with_no_other_kind(tmp_path):
    assert command("init", tmp_path, "--black-box", "--ris").exit_code == 2
    assert "Next: rfsim plan" in command("init", tmp_path, "--black-box").stdout
    assert command("plan", tmp_path / "design.toml", "--out", tmp_path / "plan").exit_code == 0
    assert len((tmp_path / "plan" / "0001.csv").read_text().splitlines()) == 1 + 16


@pytest.mark.parametrize(("options", "layers"), [((), 4), (("--layers", 2), 2), (("--layers", 1), 1)])
def test_a_stack_from_files_is_filled_in(options, layers, tmp_path):
    assert "8 inputs" in command("init", tmp_path, *SCREENED, *options).stderr
    design = rfsim.load_design(tmp_path / "design.toml")
    assert design.model.layer_sizes == (48,) * layers and design.model.frequencies.tolist() == [28e9]
    assert_close(design.target.theta, rfsim.dft([4, 2]))


def test_files_of_unequal_faces_need_their_inputs(project):
    files = [project.folder / name for name in ("feed.s10p", "probes.s13p")]
    done = command("init", project.out, *files)
    assert done.exit_code == 2 and "--inputs" in done.stderr and not project.out.exists()
    command("init", project.out, *files, "--inputs", 2)
    assert '"../feed.s10p"' in (project.out / "design.toml").read_text()
    assert command("run", project.out / "design.toml", "--out", project.out / "out").exit_code == 0


def test_the_schema_describes_every_key_and_takes_every_design(tmp_path):
    schema = json.loads(command("schema").stdout)
    jsonschema.Draft202012Validator.check_schema(schema)
    tables = [schema, *schema["$defs"].values()]
    assert [
        name for table in tables for name, key in table["properties"].items() if not key.get("description")
    ] == []
    command("init", tmp_path)
    assert json.loads((tmp_path / "design.schema.json").read_text()) == schema
    check = jsonschema.Draft202012Validator(schema)
    for path in [tmp_path / "design.toml", *ROOT.glob("examples/**/*.toml"), *ROOT.glob("tests/**/*.toml")]:
        check.validate(tomllib.loads(path.read_text(encoding="utf-8")))
    for wrong in (
        "optimize.sede = 1",
        'optimize.method = "newton"',
        'cells.bits = "4"',
        "stack.inputs = 0",
        'stack.channels = ["a", 1]',
    ):
        assert not check.is_valid(tomllib.loads(wrong)), wrong


@pytest.mark.parametrize("name", COMMANDS)
def test_each_help_is_whole_and_has_an_example(name):
    summary, text = COMMANDS[name][1], command(name, "--help").stdout
    assert summary in text and f"Example: rfsim {name} " in text
    assert summary in " ".join(command("--help").stdout.split())


def test_the_help_says_how_to_begin_and_imports_nothing_heavy():
    words = [sys.executable, "-X", "importtime", "-m", "rfsim", "--help"]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    assert "rfsim init first" in done.stdout and "README.md" in done.stdout
    assert "typer" in done.stderr and "numpy" not in done.stderr


def test_an_imported_antenna_is_not_called_a_board(tmp_path, no_plots):
    done = command("run", path := ROOT / "examples" / "antenna.toml", "--out", tmp_path)
    assert "Direct path" in done.stdout and "The board" not in done.stdout
    sketch = rfsim.plots.stack(rfsim.load_design(path).model, [0.0] * 6)
    words = " ".join(text.get_text() for text in sketch.texts)
    assert "Loads" in words and "Reflecting surface" not in words


def test_the_examples_are_copied_and_never_replace_a_file(tmp_path):
    assert "reflectarray.toml" in command("init", tmp_path, "--examples").stdout
    assert rfsim.load_design(tmp_path / "examples" / "antenna.toml").model.size == 6
    (mine := tmp_path / "examples" / "ris.toml").write_text("# mine")
    again = command("init", tmp_path, "--examples")
    assert again.exit_code == 2 and "left as it is" in again.output and mine.read_text() == "# mine"
    assert command("init", tmp_path / "other", "--examples", "--ris").exit_code == 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["examples", "touchstone"]
