"""The model layers, on files from a transmission-line model that shares nothing with labctl."""

import csv
import json

import numpy as np
import pytest

import labctl
from labctl.cli.terminal import show_result
from labctl.data.results import summary
from labctl.report import write_result
from tests.layered_samples import BAND, RANGES, dataset, errors, random_sandwich

WALL = [(0.12, 3.2 - 0.09j), (0.78, 4.2 - 0.06j), (6.2, 1.1 - 0.003j), (0.8, 4.2 - 0.06j)]
NORMAL = [(0, "TE")]
THREE = [(0, "TE"), (50, "TE"), (50, "TM")]


def fitted(folder, truth, layers, keys=None, **options):
    options = {"ripple": 0.002, "noise": 5e-4, **options}
    return labctl.extract(dataset(folder, truth, {"layers": layers, **(keys or {})}, **options))


def changed(name, **values):
    return [each | values if each["name"] == name else each for each in RANGES]


def distance(result, name, truth):
    """The largest error of either part over the band, in standard deviations."""
    each, error = result.parameters[name], result[name] - truth
    return max(np.max(abs(error.real) / each.re_sd), np.max(abs(error.imag) / (each.im_sd + 1e-30)))


def test_sandwiches_come_out_of_their_ranges_within_their_deviations(tmp_path):
    found = []
    for seed in range(200, 204):
        truth, values = random_sandwich(seed)
        result = fitted(tmp_path, truth, RANGES, seed=seed)
        assert result.valid.all()
        assert not any("suggests" in note for note in result.notes)
        found += errors(result, values).items()
    assert max(abs(x) for (_, name), (x, _) in found if name == "thickness_m") < 25e-6
    assert max(abs(x) for key, (x, _) in found if key == ("skin", "eps_re")) < 0.03
    assert 0.2 < np.sqrt(np.mean([(x / sd) ** 2 for _, (x, sd) in found])) < 1.2


def test_exact_data_give_exact_values_for_thick_layers_in_wide_ranges(tmp_path):
    layers = [
        {"thickness": "1 to 15 mm", "eps": "2 to 10"},
        {"thickness": "2 to 30 mm", "eps": "1 to 4"},
    ]
    result = fitted(
        tmp_path, [(9.3, 6.5 - 0.05j), (23, 2.3)], layers, sweeps=NORMAL, ripple=0, noise=0
    )
    assert result.valid.all()
    assert result["layer1_eps"] == pytest.approx(6.5 - 0.05j, abs=1e-6)
    assert [x.thickness_m for x in result.layers] == pytest.approx([9.3e-3, 23e-3], abs=1e-9)


def test_a_value_on_the_edge_of_its_range_is_not_valid(tmp_path):
    result = fitted(tmp_path, WALL, changed("core", thickness="4 to 6.1 mm"), sweeps=NORMAL)
    assert not result.valid.any()
    assert not result.layer_columns()["valid"].any()
    assert result.layers[2].thickness_m == pytest.approx(6.1e-3)
    assert "The thickness of core ended on the upper edge" in result.notes[0]


def test_transmission_alone_cannot_tell_a_stack_from_its_mirror_image(tmp_path):
    skin = {"thickness": "0.5 to 3 mm", "eps": "4.2-0.06j"}
    truth = [(0.8, 4.2 - 0.06j), (6, 1.1), (2.1, 4.2 - 0.06j)]
    layers = [skin, {"thickness": "6 mm", "eps": 1.1}, skin]
    result = fitted(tmp_path, truth, layers, sweeps=THREE, each={"geometry": "in-line"})
    (row,) = result.layers[0].values
    assert result.flags["ambiguous"].all()
    assert not result.valid.any()
    assert sorted([row.value, row.alternative]) == pytest.approx([0.8e-3, 2.1e-3], abs=2e-5)
    assert fitted(tmp_path, truth, layers, sweeps=THREE).valid.all()


def test_of_two_like_layers_the_sum_is_given(tmp_path):
    layers = [{"name": "paint", "like": "skin", "thickness": "0.05 to 0.3 mm"}, *RANGES[1:]]
    result = fitted(tmp_path, [(0.12, WALL[1][1]), *WALL[1:]], layers, sweeps=THREE)
    assert result.valid.all()
    assert result.flags["not_parted"].all()
    assert any(
        "sum of paint and skin is determined, as 0.9" in x or "as 0.89" in x for x in result.notes
    )
    assert distance(result, "paint_thickness_mm", 0.12) < 2
    paint, skin = (2 * result.fitted_names.index(f"{x}_thickness_mm") for x in ("paint", "skin"))
    both = result.covariance_between(0, 50)[np.ix_([paint, skin], [paint, skin])]
    assert np.sqrt(both.sum()) < 0.01 < 0.05 < np.sqrt(both[0, 0])


def test_a_free_layer_follows_a_resonance(tmp_path):
    eps = 2 + 0.3 * 13e9**2 / (13e9**2 - BAND**2 + 1.5e9j * BAND)
    truth = [*WALL[:2], (6.2, eps), WALL[3]]
    result = fitted(tmp_path, truth, changed("core", eps="free"), sweeps=THREE)
    assert result.valid.all()
    assert abs(result["core_eps"] - eps).max() < 0.03
    assert distance(result, "core_eps", eps) < 5
    for i, each in enumerate(result.parameters.values()):
        shares = np.sqrt(sum(re**2 for re, _ in each.budget.values()))
        assert shares == pytest.approx(each.re_sd)
        assert np.sqrt(result.covariance[:, 2 * i, 2 * i]) == pytest.approx(each.re_sd)


@pytest.mark.parametrize(("last", "keys"), [(["metal"], {}), ([], {"stack": {"backing": "metal"}})])
def test_a_sheet_over_a_magnetic_layer_on_metal(tmp_path, last, keys):
    layers = [
        {"name": "film", "sheet": {"resistance": "100 to 900"}},
        {"name": "tile", "thickness": "1 to 4 mm", "eps": "9-2j", "mu": "1 to 3"},
    ]
    truth = [600, (2.1, 9 - 2j, 1.8 - 0.9j), "metal"]
    result = fitted(tmp_path, truth, layers + last, keys, sweeps=THREE)
    assert result.valid.all()
    assert [each.name for each in result.layers] == ["film", "tile", "metal"]
    for name, value in (("film_sheet_resistance_ohm", 600), ("tile_mu", 1.8 - 0.9j)):
        assert distance(result, name, value) < 3.5
        assert result[name][0] == pytest.approx(value, rel=0.02)


def test_the_terms_of_a_law_are_fitted(tmp_path):
    eps = 2.5 - 0.01j - 0.2j / (2 * np.pi * BAND * 8.8541878e-12)
    law = {"inf": "2-0.01j to 4-0.01j", "conductivity": "0 to 1 S/m"}
    result = fitted(
        tmp_path, [(3, eps)], [{"name": "a", "thickness": "3 mm", "eps": law}], sweeps=NORMAL
    )
    assert result["a_eps_conductivity_s_per_m"][0] == pytest.approx(0.2, abs=0.005)
    assert result["a_eps_inf"][0] == pytest.approx(2.5 - 0.01j, abs=0.005)


def test_a_wrong_description_is_named_and_widens_the_deviations(tmp_path):
    unpainted = fitted(tmp_path, WALL, RANGES[1:])
    assert any("a layer is missing at the front" in note for note in unpainted.notes)
    assert distance(unpainted, "skin_eps", WALL[1][1]) < 3
    eps = 1.1 - 0.003j - 0.02 * np.linspace(-1, 1, len(BAND))
    sloped = fitted(tmp_path, [*WALL[:2], (6.2, eps), WALL[3]], RANGES)
    assert any("the ε′ of core changes by 0.0" in note for note in sloped.notes)
    assert distance(sloped, "core_eps", eps) < 3


def test_the_stated_effect_of_an_exact_value_is_that_of_changing_it(tmp_path):
    def wall(mm):
        layers = [
            {"name": "a", "thickness": f"{mm} mm"},
            {"name": "b", "thickness": "1 to 9 mm", "eps": "3-0.1j to 5-0.1j"},
        ]
        layers[0] |= {"eps": "4-0.1j ± 1e-6"}
        return fitted(tmp_path, [(3, 4 - 0.1j), (5, 4 - 0.1j)], layers, sweeps=NORMAL)

    assert wall(3)["b_thickness_mm"][0] - wall(3.03)["b_thickness_mm"][0] == pytest.approx(
        0.03, 0.01
    )
    expected = "0.03 mm in the thickness of a would move the thickness of b by 0.03 mm"
    assert expected in wall(3).assumptions[-1]


def test_the_files_and_the_terminal_show_the_stack(tmp_path, capsys):
    limit = {"quantity": "paint_thickness_mm_re", "max": 0.05}
    result = fitted(tmp_path, WALL, RANGES, {"limits": [limit]}, sweeps=THREE)
    assert not result.passed
    write_result(result, out := tmp_path / "out")
    with (out / "layers.csv").open(encoding="utf-8") as file:
        rows = {(x["layer"], x["quantity"]): x for x in csv.DictReader(file)}
    assert list(rows["core", "eps_im"])[:4] == ["layer", "quantity", "value", "sd"]
    assert float(rows["core", "thickness_m"]["value"]) == pytest.approx(6.2e-3, abs=2e-5)
    assert rows["back", "eps_re"]["value"] == rows["skin", "eps_re"]["value"]
    assert ("paint", "eps_re") not in rows
    assert len(result.to_dataframe(layers=True)) == len(rows) == 10
    assert "skin_eps_re_sd" in result.columns()
    facts = json.loads((out / "summary.json").read_text(encoding="utf-8"))
    assert facts["sample"]["thickness_m"] == pytest.approx(7.9e-3, abs=3e-5)
    assert "The stack from its side" in (out / "report.html").read_text(encoding="utf-8")
    show_result(summary(result), None)
    assert "████████████  6.2" in capsys.readouterr().out.replace("6.19", "6.2")
    result.save(tmp_path / "saved.npz")
    assert labctl.Result.load(tmp_path / "saved.npz").layers == result.layers


ONE = {"name": "a", "thickness": "1 to 3 mm", "eps": "free"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": "layers"}, "layers: the model layers needs this key"),
        ({"layers": RANGES, "model": "dielectric"}, "this is for the model layers"),
        ({"layers": RANGES, "sample": {"thickness": "8 mm"}}, "sample.thickness: with the model"),
        ({"layers": RANGES, "fit": "law"}, "fit: with the model layers"),
        ({"layers": RANGES, "single_pass": True}, "single_pass: with the model layers"),
        ({"layers": [{"thickness": "2 mm", "eps": 3}]}, "every value is exact"),
        ({"layers": [{"thickness": "1 to 2 mm by 0.5 mm"}]}, "a range with steps cannot be used"),
        ({"layers": ["metal", ONE]}, "nothing behind metal"),
        (
            {"layers": [{"thickness": "1 to 2 mm", "eps": "2 to 3"}] * 11},
            "at most 30 can be fitted",
        ),
        ({"layers": [ONE, "metal"]}, "too few for the thickness of a"),
        ({"layers": [ONE | {"mu": "free"}, "metal"]}, "cannot give a_eps and a_mu"),
        ({"stack": {"front": [ONE]}}, "in a known layer; give a value with or without ±"),
    ],
)
def test_what_cannot_be_fitted_is_refused(tmp_path, keys, message):
    with pytest.raises(labctl.InputError, match=message):
        labctl.extract(dataset(tmp_path, WALL, keys, sweeps=NORMAL))
