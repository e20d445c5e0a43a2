"""The formal budget, its Monte Carlo check, and the tables for Feko and COMSOL."""

import math
from xml.etree import ElementTree

import numpy as np
import pytest

import labctl
from labctl.data.results import summary
from labctl.data.schemas.dataset import Dataset
from labctl.report.exports import comsol_files, feko_files
from tests.report.results import HOSTILE, Page
from tests.report.test_bands import EPS, D, coupon
from tests.support import X_BAND, airy, dataset, layered, noisy


def passed_only(folder, stated=D, **keys):
    """A slab's transmission alone, which cannot show its thickness."""
    s = noisy(airy(X_BAND, D, EPS), 1e-4) * [[0, 0], [1, 0]]
    keys = {"model": "dielectric", "sample": {"thickness": f"{stated} m"}, "noise": 1e-4, **keys}
    return dataset(folder, X_BAND, [(s, {})], **keys)


def test_a_sensitivity_is_the_change_that_another_input_makes(tmp_path):
    stated = {"thickness": {"rectangular": "0.02 mm"}, "coverage_factor": 3}
    path = passed_only(tmp_path, uncertainty=stated)
    Dataset.load(path).save(path)
    result = labctl.extract(path)
    budget, moved = (
        summary(result)["budget"],
        labctl.extract(passed_only(tmp_path, stated=D + 1e-6)),
    )
    for name, value in budget["values"].items():
        (row,) = (each for each in value["sources"] if each["source"] == "thickness")
        assert row["input"]["sd"] == pytest.approx(0.02 / 3**0.5)
        change = moved.columns()[name][50] - result.columns()[name][50]
        assert row["sensitivity"] == pytest.approx(abs(change) / 1e-3, rel=0.02), name
        assert math.hypot(*(x["sd"] for x in value["sources"])) == pytest.approx(value["sd"])
        assert value["expanded"] == pytest.approx(3 * result.columns()[f"{name}_sd"][50])
    assert list(budget["values"]) == ["eps_re", "eps_im", "eps_loss_tangent"]
    page = Page(result)
    assert ["thickness", "± 0.02 mm", "rectangular", "0.0115 mm"] in [x[:4] for x in page.rows]
    assert "k = 3 times their total, which covers 99.7 %" in page.text


def test_a_labs_own_sources_reach_every_deviation_and_do_not_average(tmp_path):
    sources = [
        {"name": HOSTILE, "quantity": "dk", "sd": 0.004},
        {"name": HOSTILE, "quantity": "df", "sd": "10 %"},
        {"name": "heat", "quantity": "dk", "rectangular": 3, "unit": "K", "sensitivity": -0.001},
    ]
    keys = {
        "report_at": "9 to 12 GHz",
        "limits": {"quantity": "dk", "max": 3.665, "guard": 2, "of": "mean"},
    }
    plain = labctl.extract(coupon(tmp_path, **keys))
    result = labctl.extract(coupon(tmp_path, uncertainty={"sources": sources}, **keys))
    added = 0.004**2 + 0.003**2 / 3
    np.testing.assert_allclose(
        result.parameters["eps"].re_sd ** 2, plain.parameters["eps"].re_sd ** 2 + added
    )
    before, after = (summary(x)["budget"]["values"] for x in (plain, result))
    assert after["eps_re"]["sd"] ** 2 == pytest.approx(before["eps_re"]["sd"] ** 2 + added)
    row = after["eps_loss_tangent"]["sources"][0]
    assert (row["input"]["sd"], row["sd"]) == pytest.approx((10, 0.0004), rel=0.03)
    assert after["eps_re"]["sources"][1]["sensitivity"] == pytest.approx(0.001)
    assert (plain.passed, result.passed) == (True, False)
    page = Page(result)
    assert "img" not in page.tags
    assert "Guarded acceptance" in page.text
    assert "at most 2.3 %" in page.text


@pytest.mark.parametrize(
    ("stated", "keys", "words"),
    [
        ({"thickness": {"triangular": "1 um"}}, {}, "uncertainty.thickness: write a standard"),
        ({"thickness": {"rectangular": 3}}, {}, "has no unit"),
        ({"coverage_factor": {"rectangular": 3}}, {}, "write it like thickness"),
        ({"sources": {"name": "a", "quantity": "dk"}}, {}, "give either sd"),
        ({"sources": {"name": "a", "quantity": "shielding", "sd": 1}}, {}, "value of the material"),
        ({"sources": {"name": "a", "quantity": "mu", "sd": 1}}, {}, "fits no mu"),
        ({"sources": {"name": "noise", "quantity": "dk", "sd": 1}}, {}, "use another name"),
        ({"monte_carlo": 10**9}, {}, "monte_carlo"),
        ({"monte_carlo": 50}, {"fit": "law"}, "fit at each frequency"),
        ({"monte_carlo": True}, {"model": "none"}, "needs a material model"),
    ],
)
def test_a_budget_that_cannot_be_made_is_refused(tmp_path, stated, keys, words):
    with pytest.raises(labctl.InputError, match=words):
        labctl.extract(coupon(tmp_path, uncertainty=stated, **keys))


def test_the_draws_agree_with_a_linear_budget_and_keep_a_rectangles_shape(tmp_path):
    stated = {"thickness": {"rectangular": "0.05 mm"}, "monte_carlo": {"draws": 100, "seed": 3}}
    check = labctl.extract(passed_only(tmp_path, uncertainty=stated)).provenance["monte_carlo"]
    assert check["agrees"]
    row = check["values"][0]
    assert (row["high"] - row["low"]) / 2 == pytest.approx(
        0.95 * 3**0.5 * row["linear_sd"], rel=0.08
    )


def test_the_draws_hold_a_labs_own_source_too(tmp_path):
    stated = {
        "sources": {"name": "mounting", "quantity": "dk", "rectangular": 0.1},
        "monte_carlo": 400,
    }
    check = labctl.extract(coupon(tmp_path, uncertainty=stated)).provenance["monte_carlo"]
    assert (check["agrees"], check["unchecked"]) == (True, ["mounting"])
    assert check["values"][0]["high"] - check["values"][0]["low"] == pytest.approx(0.19, rel=0.04)


def test_the_draws_show_where_the_budget_is_not_linear_and_repeat(tmp_path):
    """Near a half-wave thickness, ε and μ are far from linear in S."""
    keys = {"sample": {"thickness": "10 mm"}, "uncertainty": {"monte_carlo": 40}}
    s = noisy(airy(X_BAND, 10e-3, 2.1 - 0.001j), 5e-3)
    path = dataset(tmp_path, X_BAND, [(s, {})], model="isotropic", **keys)
    first, second = (labctl.extract(path) for _ in range(2))
    assert first.provenance["monte_carlo"] == second.provenance["monte_carlo"]
    start, stop = first.provenance["monte_carlo"]["values"][0]["differs_hz"]
    assert 10e9 < start <= stop < 10.7e9
    assert "differs from the linear budget" in Page(first).text


def test_tables_for_feko_and_comsol(tmp_path):
    s = airy(X_BAND, 2e-3, 5 - 0.5j, 1.5 - 0.3j)
    result = labctl.extract(dataset(tmp_path, X_BAND, [(s, {})]), "isotropic", thickness="2 mm")
    root = ElementTree.fromstring(feko_files(result)["medium.xml"])
    points = [{k: float(x) for k, x in each.items()} for each in root.findall("material/dataPoint")]
    assert (root.tag, len(points)) == ("materialDB", 101)
    assert points[0] == pytest.approx(
        {
            "freq": 8.2e9,
            "permittivity": 5,
            "diel_loss_tangent": 0.1,
            "permeability": 1.5,
            "mag_loss_tangent": 0.2,
        }
    )
    table = np.loadtxt(comsol_files(result)["material.txt"].splitlines(), comments="%")
    np.testing.assert_allclose(table[-1], [12.4e9, 5, -0.5, 1.5, -0.3])


def test_an_axis_and_a_sheet_have_their_own_tables(tmp_path):
    sheet = labctl.extract(dataset(tmp_path, X_BAND, [(layered(X_BAND, [240 + 30j]), {})]), "sheet")
    point = ElementTree.fromstring(feko_files(sheet)["sheet.xml"]).find("material/dataPoint")
    assert [float(point.get(f"surf_imp_{x}")) for x in ("re", "im")] == pytest.approx([240, 30])
    table = np.loadtxt(comsol_files(sheet)["material.txt"].splitlines(), comments="%")
    np.testing.assert_allclose(table[0, 1:], [240, 30])
    sweeps = [(airy(X_BAND, 2e-3, x), {"polarization": p}) for x, p in ((3, "TE"), (4, "TM"))]
    path = dataset(tmp_path, X_BAND, sweeps, model="uniaxial-x-dielectric")
    files = feko_files(labctl.extract(path, thickness="2 mm"))
    found = [ElementTree.fromstring(files[f"medium_{x}.xml"]).find("*/dataPoint") for x in "xyz"]
    assert [float(each.get("permittivity")) for each in found] == pytest.approx([4, 3, 3])
