"""θ and φ, polarisation, directivity and efficiency, against closed forms."""

import csv
import json

import numpy as np
import pytest

import rfsim
from rfsim import Beam, Face, Horn, InputError, Reflector, Surface

from far_fields import HZ, ShortDipoles, write_set
from support import assert_close, command, differences, network

F, HALF = "10 GHz", ("0.5 lambda", "0.5 lambda")
ANTENNA = ShortDipoles(5)


def named(field, phi_deg):
    """Each component of (E_θ, E_φ), as the manual defines it."""
    (theta, phi), cos, sin = (
        np.moveaxis(field, -1, 0),
        np.cos(np.radians(phi_deg)),
        np.sin(np.radians(phi_deg)),
    )
    return {
        "theta": theta,
        "phi": phi,
        "x": theta * cos - phi * sin,
        "y": theta * sin + phi * cos,
        "rhcp": (theta + 1j * phi) / 2**0.5,
        "lhcp": (theta - 1j * phi) / 2**0.5,
    }


@pytest.fixture(scope="module")
def antenna(tmp_path_factory):
    patterns = write_set(tmp_path_factory.mktemp("patterns"), ANTENNA.sampled(5))
    return rfsim.Structure(ANTENNA.network(), sources=1, loads=rfsim.loads.diagonal("2-5"), patterns=patterns)


def loaded(settings, theta_deg, phi_deg):
    """The closed form, with the reactances of `settings` in place."""
    with np.errstate(invalid="ignore"):
        return ANTENNA.fields(theta_deg, phi_deg, loads=np.r_[50, 50j / np.tan(settings / 2)])[0]


def reflector(shape=(12, 10), horn=None, **options):
    horn = horn or Horn("7 lambda", 13)
    cells = options.pop("cells", None)
    channels = rfsim.floquet_channels(
        [Face(shape, HALF)], sources=[horn], reflecting=True, frequency=F, **options
    )
    return Surface(channels, cells=cells)


SETTINGS = np.array([0.7, 2.0, 4.1, 5.3])


@pytest.mark.parametrize(("theta", "phi"), [(37, 112), (0, 40), (-52, 23), (151, -77)])
def test_each_component_is_that_of_the_closed_form(antenna, theta, phi):
    true = named(loaded(SETTINGS, theta, phi), phi)
    for name, value in true.items():
        score = rfsim.evaluate(antenna, Beam(theta_deg=theta, phi_deg=phi, polarization=name), SETTINGS).score
        drawn = rfsim.pattern(antenna, SETTINGS, polarization=name).at(theta_deg=theta, phi_deg=phi)
        assert [score, drawn.item()] == pytest.approx([20 * np.log10(abs(value))] * 2, abs=1e-3)


def test_the_two_pairs_of_angles_name_the_same_direction(antenna):
    for model, settings in ((antenna, SETTINGS), (reflector(), np.arange(120.0))):
        a, b = (
            rfsim.evaluate(model, beam, settings).score
            for beam in (Beam(25, 10), Beam(theta_deg=80, phi_deg=25))
        )
        assert a == pytest.approx(b)
    found = rfsim.pattern(antenna, SETTINGS, theta_deg=[10, 100], phi_deg=[0, 200, 300])
    true = loaded(SETTINGS, np.array([[10], [100]]), [0, 200, 300])
    assert_close(found.gain_dbi[0], 10 * np.log10((abs(true) ** 2).sum(-1)), 1e-4)
    assert_close(np.moveaxis(found.spherical_fields([[10], [100]], [0, 200, 300])[0], 0, -1), true, 1e-4)


def test_the_figures_on_the_sphere_are_those_of_a_fine_grid(antenna):
    theta, phi = np.arange(0.25, 180, 0.5)[:, None], np.arange(-180, 180, 0.5)
    field = loaded(SETTINGS, theta, phi)
    gains, found = (abs(field) ** 2).sum(-1), rfsim.pattern(antenna, SETTINGS)
    row, column = np.unravel_index(gains.argmax(), gains.shape)
    assert (found.peak_theta_deg, found.peak_phi_deg) == pytest.approx((theta[row, 0], phi[column]), abs=0.5)
    radiated = np.average(gains, weights=np.sin(np.radians(theta)) + 0 * phi)
    assert found.directivity_dbi == pytest.approx(10 * np.log10(gains.max() / radiated), abs=0.002)
    around = np.max([np.roll(gains, (a, b), (0, 1)) for a in (-1, 0, 1) for b in (-1, 0, 1)], axis=0)
    tops = np.sort(gains[1:-1][(gains == around)[1:-1]])
    assert found.sidelobe_db == pytest.approx(10 * np.log10(tops[-2] / tops[-1]), abs=0.01)
    # The ellipse is traced in time.
    at_peak = loaded(SETTINGS, found.peak_theta_deg, found.peak_phi_deg)
    radii = np.linalg.norm((np.exp(1j * np.linspace(0, np.pi, 20000))[:, None] * at_peak).real, axis=1)
    assert found.axial_ratio_db == pytest.approx(20 * np.log10(radii.max() / radii.min()), abs=0.01)


def test_a_short_dipole_has_the_textbook_pattern_and_no_sidelobe(tmp_path):
    dipole = ShortDipoles(2, size=40)
    dipole.places[0], dipole.axes[0] = 0, (0, 0, 1)
    dipole.own[1] = 1e9
    patterns = rfsim.read_patterns(write_set(tmp_path, dipole.sampled(5)[:1]), ports=1)
    model = rfsim.Structure(dipole.network(), sources=1, loads=rfsim.loads.diagonal(2), patterns=patterns)
    found = rfsim.pattern(model, [np.pi])
    assert found.directivity_dbi == pytest.approx(1.761, abs=0.002) and np.isnan(found.sidelobe_db)
    assert found.elevation_beamwidth_deg == pytest.approx(90, abs=0.1) and np.isnan(found.beamwidth_deg)


def test_a_null_holds_in_the_counted_component(antenna):
    """It can be met, since it stands where some settings have one."""
    theta, phi = np.meshgrid(np.arange(5, 180, 2), np.arange(0, 360, 2))
    right = abs(named(loaded(SETTINGS, theta, phi), phi)["rhcp"])
    (top, null) = ((theta.flat[k], phi.flat[k]) for k in (right.argmax(), right.argmin()))
    beam = Beam(theta_deg=top[0], phi_deg=top[1], polarization="rhcp", nulls=[null], null_db=-25)
    result = rfsim.optimize(antenna, beam, starts=3)
    found = named(loaded(result.settings, *np.transpose([top, null])), 0)
    right_db = 20 * np.log10(abs(found["rhcp"]))
    assert result.holds_limits and right_db[1] < right_db[0] - 25
    assert right_db[0] == pytest.approx(result.score, abs=0.01)


def test_a_ceiling_holds_on_the_whole_sphere(tmp_path):
    """A divider feeds a block of dipoles, each through a phase shifter."""
    array = ShortDipoles(24, loss=1.0)
    array.axes[:], array.own[:] = (0, 0, 1), 61
    places = np.array(np.unravel_index(np.arange(24), (4, 3, 2))).T
    array.places = (places - places.mean(axis=0)) * (0.03, 0.05, 0.055)
    feed = np.zeros((25, 25))
    feed[0, 1:] = feed[1:, 0] = 24**-0.5
    stack = rfsim.Stack(
        [network(feed, np.array([HZ])), array.network()], 1, patterns=write_set(tmp_path, array.sampled(6))
    )
    free = rfsim.optimize(stack, Beam(theta_deg=90))
    held = rfsim.optimize(stack, Beam(theta_deg=90, sidelobe_db=-12), starts=2)
    levels = [rfsim.pattern(stack, one.settings).sidelobe_db for one in (free, held)]
    assert held.holds_limits and levels[1] < -12 < levels[0], levels


def test_the_gradient_of_one_component(antenna):
    beam = Beam(theta_deg=20, phi_deg=70, polarization="lhcp")
    expected = differences(lambda x: rfsim.evaluate(antenna, beam, x).error, SETTINGS)
    assert_close(rfsim.value_and_gradient(antenna, beam, SETTINGS)[1], expected, 1e-6)


def test_floquet_cells_keep_their_one_polarisation():
    model, settings = reflector(), np.zeros(120)
    total, theta, circular = (
        rfsim.evaluate(model, Beam(0, 20, polarization=name), settings).score
        for name in ("total", "theta", "rhcp")
    )
    assert (theta, circular) == pytest.approx((total, total - 10 * np.log10(2)))
    assert np.isnan(rfsim.pattern(model, settings).axial_ratio_db)
    with pytest.raises(InputError, match="radiates none of that component"):
        rfsim.optimize(model, Beam(20, polarization="phi"))


def exported(folder, model, beam, settings=None):
    rfsim.export(model, beam, rfsim.optimize(model, beam) if settings is None else settings, folder)
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def test_a_uniform_apertures_efficiencies_multiply_to_its_total(tmp_path, no_plots):
    model = reflector((20, 12), Horn("1e4 lambda", 10), cells=Reflector(loss_db=1))
    summary = exported(tmp_path, model, Beam(30))
    found, ideal = summary["efficiency"], 4 * np.pi * 60 * np.cos(np.radians(30))
    assert found["total"] == pytest.approx(10 ** (summary["gain_dbi"] / 10) / ideal)
    assert [found[name] for name in ("taper", "phase", "mismatch", "other")] == pytest.approx(
        [1] * 4, abs=1e-5
    )
    assert found["loss"] == pytest.approx(10**-0.1) and found["spillover"] * found["loss"] == pytest.approx(
        found["total"]
    )
    assert summary["directivity_dbi"] == pytest.approx(10 * np.log10(ideal), abs=0.15)


def test_the_spillover_is_the_closed_form_for_a_cosine_horn(tmp_path, no_plots):
    """Out to the angle α, a horn of cos^q sends 1 − cos^(q+1) α. That is averaged round the square's edge."""
    q, turn = 10**1.3 / 2 - 1, (np.arange(2000) + 0.5) * np.pi / 8000
    across = np.arange(-4.75, 5, 0.5)
    fields = (12 / np.sqrt(12**2 + across**2 + across[:, None] ** 2)) ** ((q + 3) / 2)
    taper = fields.mean() ** 2 / (fields**2).mean()
    inside = np.mean(1 - np.cos(np.arctan(5 / np.cos(turn) / 12)) ** (q + 1))
    found = exported(
        tmp_path, reflector((20, 20), Horn("12 lambda", 13), cells=Reflector(bits=2)), Beam(21, 9)
    )
    assert found["efficiency"]["spillover"] == pytest.approx(inside, abs=5e-4)
    assert 10 * np.log10(found["efficiency"]["phase"]) == pytest.approx(-0.91, abs=0.15)
    assert found["efficiency"]["other"] == pytest.approx(1, abs=2e-3) and found["efficiency"][
        "taper"
    ] == pytest.approx(taper, abs=1e-6)


def test_a_transmitting_layers_mismatch_and_loss_are_its_cells(tmp_path, no_plots):
    s = np.array([[0.3, 0.7], [0.8, 0.1j]])
    states = [
        network(s * np.exp([[0, 1j * t], [1j * t, 0]]), f=np.array([1e10])) for t in np.arange(8) * np.pi / 4
    ]
    channels = rfsim.floquet_channels([Face((10, 8), HALF)], sources=[Horn("6 lambda", 12)], frequency=F)
    found = exported(tmp_path, Surface(channels, cells=rfsim.Measured(states)), Beam(10))["efficiency"]
    assert (found["mismatch"], found["loss"], found["other"]) == pytest.approx(
        (0.91, 0.64 / 0.91, 1), abs=3e-3
    )


def test_the_bandwidth_is_given_only_when_the_band_shows_it(tmp_path, no_plots):
    def band(name, edge):
        model = reflector(
            (16, 16), Horn("8 lambda", 13), frequencies=1e10 * np.linspace(1 - edge, 1 + edge, 21)
        )
        settings = rfsim.optimize(model.at(F), Beam(35)).settings
        return model, settings, exported(tmp_path / name, model, Beam(35), settings)["gain_band_1db_hz"]

    assert band("narrow", 0.01)[2] is None
    model, settings, edges = band("wide", 0.1)
    gains = [
        rfsim.pattern(model, settings, frequency=hz).at(35).item() for hz in (*edges, *model.frequencies)
    ]
    assert gains[:2] == pytest.approx([max(gains) - 1] * 2, abs=0.02)


DESIGN = """
[structure]
file = "antenna.s5p"
sources = 1
loads = [{ kind = "diagonal", ports = "2-5" }]
patterns = "port_[*].ffd"

[target]
kind = "beam"
theta_deg = 40
phi_deg = 70
polarization = "RHCP"
"""


def table(path):
    with open(path, encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_a_beam_that_is_mostly_of_the_other_hand_gets_a_warning(antenna, tmp_path, no_plots):
    true = named(loaded(SETTINGS, 37, 112), 112)
    weaker, stronger = sorted(("rhcp", "lhcp"), key=lambda name: abs(true[name]))
    with pytest.warns(rfsim.InputWarning) as caught:
        exported(tmp_path, antenna, Beam(theta_deg=37, phi_deg=112, polarization=weaker), SETTINGS)
    assert any(f"more {stronger} than {weaker}" in str(one.message) for one in caught)


def test_the_commands_report_polarisation_in_theta_and_phi(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_set(tmp_path, ANTENNA.sampled(5))
    rfsim.write_touchstone(ANTENNA.network(), "antenna.s5p")
    (tmp_path / "d.toml").write_text(DESIGN)
    done = command("run", "d.toml", "--out", "out")
    assert done.exit_code == 0 and "--theta=" in done.output and "against rhcp" in done.output
    summary = json.loads((tmp_path / "out/summary.json").read_text(encoding="utf-8"))
    settings = rfsim.read_settings(rfsim.load_design("d.toml").model, "out/settings.csv")
    true = {name: 20 * np.log10(abs(value)) for name, value in named(loaded(settings, 40, 70), 70).items()}
    assert summary["cross_polar_db"] == pytest.approx(true["lhcp"] - true["rhcp"], abs=0.01)
    assert summary["efficiency"] is None and summary["pattern_frequency_hz"] == HZ
    (row,) = (row for row in table("out/pattern.csv") if (row["theta_deg"], row["phi_deg"]) == ("40", "70"))
    assert (float(row["co_polar_dbi"]), float(row["cross_polar_dbi"])) == pytest.approx(
        (true["rhcp"], true["lhcp"]), abs=0.01
    )

    assert command("codebook", "d.toml", "--theta=-40,40", "--out", "book").exit_code == 0
    first, second = table("book/codebook.csv")
    assert (first["theta_deg"], first["phi_deg"]) == ("-40.0", "70.0")
    assert float(second["gain_dbi"]) == pytest.approx(summary["gain_dbi"], abs=0.01)
    (same,) = rfsim.codebook("d.toml", [70], [50])
    assert same.result.score == pytest.approx(summary["gain_dbi"], abs=0.01)


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda: Beam(), "either as azimuth_deg"),
        (lambda: Beam(10, theta_deg=20), "either as azimuth_deg"),
        (lambda: Beam(10, phi_deg=20), "either as azimuth_deg"),
        (lambda: Beam(theta_deg=200), "from -180 to 180"),
        (lambda: Beam(0, polarization="vertical"), "must be one of"),
        (lambda: rfsim.optimize(reflector(), Beam(theta_deg=0)), "in the plane of the face.*θ = 90°"),
        (lambda: rfsim.optimize(reflector(), Beam(120)), "behind the face"),
        (lambda: rfsim.optimize(reflector(), Beam(0, nulls=[150])), "behind the face"),
        (lambda: rfsim.pattern(reflector(), np.zeros(120)).at(theta_deg=90, phi_deg=170), "behind the face"),
    ],
)
def test_bad_directions_are_refused(action, cause):
    with pytest.raises(InputError, match=cause):
        action()
