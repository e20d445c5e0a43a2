"""A solver's list of modes, a single trace, and one horn on any port."""

import numpy as np
import pytest
import skrf

import labctl
from labctl.errors import InputError
from tests.support import X_BAND, airy, layered, noisy, save, save_yaml, touchstone_text

F, EPS = X_BAND[::5], 3.4 - 0.3j
LISTS = {
    "cst": '! Touchstone port {} = CST MWS port {} ("") mode {}',
    "cst-labelled": '! Touchstone port {0} = CST MWS port {3} ("{1}") mode {2}',
    "hfss": "! Port[{}] = {}:{}",
}
FRONT, BACK = "Zmax", "Zmin"


def solved(folder, ports, style="cst"):
    """The file of a slab at 40°, with these (port, mode) in this order."""
    slabs = {1: airy(F, 3e-3, EPS, theta=40), 2: airy(F, 3e-3, EPS, theta=40, polarization="TM")}
    s = np.zeros((len(F), len(ports), len(ports)), complex)
    for i, (out, mode) in enumerate(ports):
        for j, (into, other) in enumerate(ports):
            s[:, i, j] = slabs[mode][:, 0, int(out != into)] if mode == other < 3 else 0
    lines = [LISTS[style].format(i, *x, 1 + (x[0] == BACK)) for i, x in enumerate(ports, start=1)]
    path = folder / f"cell.s{len(ports)}p"
    path.write_text("\n".join(["! Parameters = {theta=40}", *lines, touchstone_text(F, s)]))
    return path


@pytest.mark.parametrize("style", LISTS)
@pytest.mark.parametrize(
    "ports",
    [
        [(FRONT, 2)],
        [(BACK, 2), (FRONT, 2)],
        [(FRONT, 1), (BACK, 1)],
        [(FRONT, 2), (FRONT, 1)],
        [(FRONT, 2), (BACK, 1), (BACK, 2), (FRONT, 1)],
        [(FRONT, 1), (FRONT, 2), (FRONT, 3), (FRONT, 4)],
        [(FRONT, 2), (FRONT, 3), (BACK, 2), (BACK, 3)],
    ],
)
def test_each_port_has_the_mode_that_the_header_lists(tmp_path, ports, style):
    (found,) = labctl.extract(solved(tmp_path, ports, style), "none").response
    modes = {("TE", "TM")[mode - 1] for _, mode in ports if mode < 3}
    assert {each.polarization for each in found.curves.values()} == modes
    has_back = len({name for name, _ in ports}) == 2
    for mode in modes:
        true = -20 * np.log10(abs(airy(F, 3e-3, EPS, theta=40, polarization=mode)[:, :, 0]))
        np.testing.assert_allclose(found[f"reflection_loss_{mode.lower()}_db"], true[:, 0])
        assert (f"shielding_{mode.lower()}_db" in found.curves) == has_back
        if has_back:
            np.testing.assert_allclose(found[f"shielding_{mode.lower()}_db"], true[:, 1])


def test_mode_2_reaches_networks_and_yields_to_a_stated_polarization(tmp_path):
    path, network = solved(tmp_path, [(FRONT, 2), (BACK, 2)]), skrf.Network()
    network.read_touchstone(path)
    for given in (labctl.load(path), network):
        result = labctl.extract(given, "dielectric", thickness="3mm")
        np.testing.assert_allclose(result["eps"], EPS, atol=1e-6)
    stated = labctl.extract(path, "none", keys={"polarization": "TE"})
    assert "shielding_te_db" in stated.response[0].curves
    with pytest.raises(InputError, match="only higher modes"):
        labctl.extract(solved(tmp_path, [(FRONT, 3), (BACK, 3)]), "none")


@pytest.mark.parametrize(
    ("names", "comment", "keys", "figure"),
    [
        (["slab_S21.s1p"], "", {}, "shielding"),
        (["s21.s1p"], "", {}, "shielding"),
        (["slab.s1p"], "! Measurement: S43\n", {}, "shielding"),
        (["slab.s1p"], "", {}, "reflection_loss"),
        (["slab.s1p"], "! Measurement: S22\n", {}, "reflection_loss"),
        (["slab_S21.s1p"], "! Measurement: S11\n", {}, "reflection_loss"),
        (["slab_S21.s1p"], "", {"ports": ["front"]}, "reflection_loss"),
        (["slab_S21.s1p"], "", {"stack.backing": "metal"}, "reflection_loss"),
        (["lot_S21.s1p", "lot_S20.s1p"], "", {}, "reflection_loss"),
    ],
)
def test_a_single_trace_is_what_its_comment_or_its_name_says(
    tmp_path, names, comment, keys, figure
):
    trace = airy(F, 3e-3, EPS)[:, 1:, :1]
    for name in names:
        (tmp_path / name).write_text(comment + touchstone_text(F, trace))
    result = labctl.extract(tmp_path / names[0], "none", keys=keys)
    true = -20 * np.log10(abs(trace[:, 0, 0]))
    np.testing.assert_allclose(result.response[0][f"{figure}_te_db"], true)


def test_a_note_says_how_a_one_port_was_read(tmp_path):
    s = airy(F, 3e-3, EPS)
    for name, row, note in [("a S12.s1p", 1, "transmission S12"), ("b.s1p", 0, "slab_S21.s1p")]:
        path = save(tmp_path / name, F, s[:, row : row + 1, :1])
        result = labctl.extract(path, "dielectric", thickness="3mm", estimate=3.4)
        np.testing.assert_allclose(result["eps"], EPS, atol=1e-6)
        assert note in " ".join(result.notes)


WIDE = np.linspace(8e9, 16e9, 201)
ABSORBER = layered(WIDE, [(2e-3, 9 - 2.5j, 1)], on_metal=True)[:, 0, 0]
OPEN_CABLE = 0.97 * np.exp(-2j * np.pi * WIDE * 2e-9)


def one_horn(folder, saved, **keys):
    """Extract a horn's raw sweeps, which `saved` turns into a file's comment and S."""
    path, lying = np.exp(-2j * np.pi * WIDE * 4e-9), np.exp(4j * np.pi * WIDE * 2e-3 / 299792458)
    for i, (name, r) in enumerate({"empty": 0, "plate": -1, "sample": ABSORBER * lying}.items()):
        comment, s = saved(0.1 * np.exp(-2j * np.pi * WIDE * 1e-9) + 0.15 * path * r, i)
        (folder / name).write_text(comment + touchstone_text(WIDE, s))
    plate = {"file": "plate", "thickness": "3 mm"}
    content = {"calibration": {"method": "plate", "empty": "empty", "plate": plate}, **keys}
    content |= {"model": "none", "measurements": [{"file": "sample"}]}
    return labctl.extract(save_yaml(folder / "dataset.yaml", content))


def beside_open_cables(port, size):
    def saved(horn, i):
        s = noisy(np.zeros((len(WIDE), size, size)), 1e-5, i)
        s += np.eye(size) * (OPEN_CABLE * np.exp(0.2j * i))[:, None, None]  # they move, too
        s[:, port, port] = horn
        return "", s

    return saved


def two_horns(horn, _):
    return "", horn[:, None, None] * np.diag([0.8, 1])


@pytest.mark.parametrize(
    ("saved", "keys", "note"),
    [
        (lambda horn, _: ("! Measurement: S22\n", horn[:, None, None]), {}, "on port 2"),
        (lambda horn, i: ("! Measurement: S22\n" * (i > 0), horn[:, None, None]), {}, "on port 2"),
        (lambda horn, _: ("", horn[:, None, None] * np.diag([1, 0])), {}, "on port 1"),
        (lambda horn, _: ("", horn[:, None, None] * np.ones((2, 2))), {}, "on port 1"),
        (beside_open_cables(0, 2), {}, "on port 1"),
        (beside_open_cables(1, 2), {}, "on port 2"),
        (beside_open_cables(2, 4), {}, "on port 3"),
        (beside_open_cables(1, 2), {"ports": ["back", "front"]}, ""),
        (two_horns, {"ports": ["back", "front"]}, ""),
    ],
)
def test_one_horn_may_be_on_any_port(tmp_path, saved, keys, note):
    result = one_horn(tmp_path, saved, **keys)
    found = result.response[0]["reflection_loss_te_db"]
    np.testing.assert_allclose(found, -20 * np.log10(abs(ABSORBER)), atol=0.1)
    assert note in " ".join(result.notes)


def test_a_horn_whose_port_is_in_doubt_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"several ports.*ports: \[back, front\]"):
        one_horn(tmp_path, two_horns)
    with pytest.raises(InputError, match="sample: holds no reflection at port 2"):
        one_horn(tmp_path, lambda x, i: ("", x[:, None, None] * np.diag([i == 2, i < 2])))


def test_a_calibrated_reflection_on_port_2(tmp_path):
    keys = {"thickness": "2mm", "stack.backing": "metal"}
    alone = save(tmp_path / "a.s2p", WIDE, ABSORBER[:, None, None] * np.diag([0, 1]))
    np.testing.assert_allclose(labctl.extract(alone, keys=keys)["eps"], 9 - 2.5j, atol=1e-6)
    both = save(tmp_path / "b.s2p", WIDE, beside_open_cables(1, 2)(ABSORBER, 0)[1])
    assert "state ports: [back, front]" in " ".join(labctl.extract(both, "none", keys=keys).notes)
    result = labctl.extract(both, keys=keys | {"ports": ["back", "front"]})
    np.testing.assert_allclose(result["eps"], 9 - 2.5j, atol=1e-6)
