"""A result in a script or a notebook, and several side by side."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import labctl
from labctl.data.results import parameters_csv, summary_json
from labctl.report.comparison import comparison_html
from labctl.report.plots.comparison import Sample
from tests.report.results import HOSTILE, Page, curve, made, parameter
from tests.support import X_BAND, airy, dataset, noisy

UPPER = X_BAND > 11e9


@pytest.fixture(scope="module")
def slab(tmp_path_factory):
    sweeps = [(noisy(airy(X_BAND, 3e-3, 4 - 0.2j), 1e-3), {})]
    keys = {"sample": {"name": "Slab", "thickness": "3 mm"}, "expected": {"eps": "4-0.2j"}}
    limits = [{"quantity": "shielding", "max": "3 dB"}]
    path = dataset(tmp_path_factory.mktemp("slab"), X_BAND, sweeps, limits=limits, **keys)
    return labctl.extract(path, "dielectric")


def test_a_flag_of_one_parameter_spares_the_others_and_any_later_flag_clears_all():
    parameters = {"eps": parameter(X_BAND, 4), "mu": replace(parameter(X_BAND, 1), valid=~UPPER)}
    fields = {"flags": {"ill_conditioned": UPPER}, "partial_flags": ("ill_conditioned",)}
    result = made(model="isotropic", parameters=parameters, **fields)
    assert result.parameters["eps"].valid.all()
    assert np.array_equal(result.valid, ~UPPER)
    table = result.to_dataframe()
    assert list(table)[9:13] == ["valid", "flags", "eps_valid", "mu_valid"]
    assert (table.eps_valid.all(), table.mu_valid.sum()) == (True, 67)
    page = Page(result)
    assert "Valid for eps: 8.2 to 12.4 GHz.\nValid for mu: 8.2 to 10.972 GHz." in page.text
    assert [len(x["layout"]["annotations"]) for x in list(page.figures.values())[:2]] == [0, 1]

    later = replace(result, flags={**result.flags, "line_phase": X_BAND < 9e9})
    assert np.array_equal(later.parameters["eps"].valid, X_BAND >= 9e9)
    assert np.array_equal(later.valid, (X_BAND >= 9e9) & ~UPPER)


def test_a_derived_parameter_keeps_its_own_validity():
    own = {name: replace(parameter(X_BAND, 2), valid=UPPER) for name in ("eps", "mu", "u")}
    result = made(model="asymmetric", parameters=own | {"n": replace(own["u"], valid=~UPPER)})
    assert np.array_equal(result.valid, UPPER)
    assert "own validity: each is valid at 67 points" in Page(result).text


def test_the_loss_tangents_deviation_uses_the_covariance():
    covariance = 1e-4 * np.array([[1, -0.9], [-0.9, 1]])
    draws = np.random.default_rng(0).multivariate_normal((3, -2), covariance, 20_000)
    result = made(parameters={"eps": parameter(X_BAND, 3 - 2j)})
    found = replace(result, covariance=np.tile(covariance, (101, 1, 1))).parameters["eps"]
    assert found.loss_tangent_sd == pytest.approx(np.std(draws[:, 1] / draws[:, 0]), rel=0.03)
    assert np.all(result.parameters["eps"].loss_tangent_sd > 2 * found.loss_tangent_sd)


def test_a_result_shows_itself_briefly(slab):
    assert repr(slab).startswith("<Result 'Slab': model dielectric, 8.2 to 12.4 GHz; 101 of 101")
    assert all(len(repr(x)) < 300 for x in (slab, slab.parameters, slab.poses, slab.response))
    shown = made(name=HOSTILE)._repr_html_()
    assert "<img" not in shown
    assert "<td>0.05</td>" in shown  # the loss tangent
    assert slab.to_dataframe().eps_loss_tangent.median() == pytest.approx(0.05, abs=1e-3)
    assert len(slab.to_dataframe(response=True).shielding_te_db) == 101


def test_a_saved_result_comes_back_whole(slab, tmp_path):
    slab.save(path := tmp_path / "slab.npz")
    for again in (labctl.Result.load(path), pickle.loads(pickle.dumps(slab))):
        assert (parameters_csv(again), summary_json(again)) == (
            parameters_csv(slab),
            summary_json(slab),
        )
        assert again.to_dataframe(response=True).equals(slab.to_dataframe(response=True))
        np.testing.assert_array_equal(again.poses[0].measured, slab.poses[0].measured)
    with pytest.raises(labctl.InputError, match="exists already"):
        slab.save(path)
    slab.save(path, overwrite=True)


def test_saving_waits_for_a_scanner_and_keeps_the_old_file_if_the_disk_fails(
    slab, tmp_path, monkeypatch
):
    replace, refusals = Path.replace, [PermissionError(13, "Access is denied")] * 3

    def blocked(self, target):
        if refusals:
            raise refusals.pop()
        return replace(self, target)

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "replace", blocked)
    slab.save(path := tmp_path / "slab.npz")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(labctl.InputError, match="free some space"):
        made(name="Other").save(path, overwrite=True)
    assert labctl.Result.load(path).provenance == slab.provenance


def test_loading_refuses_any_other_file_and_never_unpickles(slab, tmp_path):
    slab.save(tmp_path / "whole")
    (tmp_path / "cut").write_bytes((tmp_path / "whole").read_bytes()[:-100])
    (tmp_path / "pickle").write_bytes(pickle.dumps(slab))
    (tmp_path / "empty").touch()
    np.savez(tmp_path / "objects.npz", labctl_result=np.array([slab], object))
    np.save(tmp_path / "array.npy", X_BAND)
    for name in ("cut", "pickle", "empty", "objects.npz", "array.npy"):
        with pytest.raises(labctl.InputError, match=r"not a whole file from Result\.save"):
            labctl.Result.load(tmp_path / name)


def test_several_results_are_plotted_over_one_another(slab):
    other = made(name=HOSTILE, parameters={"eps": parameter(X_BAND, 2 - 0.02j)})
    figure = labctl.plot([slab, other])  # plotly checks every key
    first, second = (each for each in figure.data if each.showlegend)
    assert (first.name, round(first.y[0]), second.y[0]) == ("Slab", 4, 2)
    assert "<img" not in second.name
    assert (
        labctl.plot({"a": slab, "b": slab}, "shielding").layout.yaxis.title.text == "shielding (dB)"
    )
    with pytest.raises(labctl.InputError, match="plot takes a result"):
        labctl.plot("runs/first")


def test_the_comparison_lays_loss_tangents_over_one_another_and_hides_no_doubt():
    doubted = made(parameters={"eps": parameter(X_BAND, 2 - 0.02j)}, flags={"opaque": UPPER})
    outcomes = {"a": Sample.of(made()), "b": Sample.of(doubted), HOSTILE: "bad.s2p: " + HOSTILE}
    page = Page(source=comparison_html(outcomes))
    figure = page.figures["Permittivity ε (eps)"]
    np.testing.assert_allclose(curve(figure, "a", "y3")[1], 0.05)
    np.testing.assert_allclose(curve(figure, "b", "y3")[1], np.where(UPPER, np.nan, 0.01))
    np.testing.assert_allclose(curve(figure, "b, not valid")[1], np.where(UPPER, 2, np.nan))
    assert ["b", "Slab", "3 mm", "dielectric", "67 of 101", "opaque"] in page.rows
    assert "img" not in page.tags
