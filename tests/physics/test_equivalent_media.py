import json
import pickle

import numpy as np
import pytest

import labctl
from labctl.report.prediction.figures import power_shares
from tests.physics.stacks import BAND, F, invoked, predicted
from tests.support import ROOT, C, layered, save_yaml

LAYERS = [
    {"sheet": {"resistance": 400}},
    {"thickness": "3 mm", "eps": 1.1},
    {"thickness": "2 mm", "eps": "4-0.3j"},
]


@pytest.fixture(scope="module")
def absorber():
    return labctl.predict(ROOT / "configs" / "absorber.yaml")


def test_media_are_those_of_lis_own_equations(tmp_path):
    band, f = {**BAND, "points": 81}, np.linspace(2e9, 18e9, 81)
    for each in predicted(tmp_path, LAYERS, frequencies=band, equivalent={"theta": 60}).equivalent:
        textbook = f, [400, (3e-3, 1.1, 1), (2e-3, 4 - 0.3j, 1)], 60, each.polarization
        s11, _, s21, s22 = layered(*textbook).reshape(-1, 4).T
        z_plus, z_minus, n = (each.media[name] for name in ("z_plus", "z_minus", "n"))
        quadratic = (s21**2 - (1 - s11) * (1 - s22)) * z_plus**2 + 2 * (s11 - s22) * z_plus
        np.testing.assert_allclose(quadratic, s21**2 - (1 + s11) * (1 + s22), atol=1e-8)
        passed = s21 / (1 - s11 * (z_minus - 1) / (z_minus + 1))
        np.testing.assert_allclose(np.exp(-2j * np.pi * f / C * n * 5e-3), passed, atol=1e-8)
        backed = layered(*textbook, on_metal=True)[:, 0, 0]
        np.testing.assert_allclose(each.traces["two media"]["S11 on metal"], backed, atol=1e-8)


def test_plain_slab_is_its_own_pair_of_media_even_when_many_turns_thick(tmp_path):
    slab = [{"thickness": "60 mm", "eps": "2.5-0.02j"}]
    band = {"start": "20 GHz", "stop": "22 GHz", "points": 21}
    found = predicted(tmp_path, slab, frequencies=band, equivalent={"theta": [20, 60]}).equivalent
    for each in found:
        for side in ("plus", "minus"):
            np.testing.assert_allclose(each.media[f"eps_{side}"], 2.5 - 0.02j, atol=1e-6)
        assert all(x.rms < 1e-6 for model in each.scores.values() for x in model.values())
    assert "carried" in found[-1].scores


def test_two_media_give_the_absorber_back_and_a_symmetric_model_does_not(absorber):
    channels = [(each.theta, each.polarization) for each in absorber.equivalent]
    assert channels == [(theta, p) for theta in (20, 30, 60) for p in ("TE", "TM")]
    for each in absorber.equivalent:
        assert each.valid.all()
        assert all(x.rms < 1e-9 and x.within == 1 for x in each.scores["two media"].values())
        assert each.scores["symmetric"]["S22"].within < 0.1
        assert each.scores["symmetric"]["S11 on metal"].rmse_db > 0.3
    assert pickle.loads(pickle.dumps(absorber)).thickness == pytest.approx(63.5e-3)


def test_shares_of_power_add_up_and_tell_conversion_from_loss(tmp_path):
    s = predicted(tmp_path, [{"thickness": "10 mm", "kappa": 0.1}]).s[0]
    shares = power_shares(s)
    turned = np.sin(2 * np.pi * F / C * 0.1 * 0.01) ** 2
    np.testing.assert_allclose(shares["Polarization conversion"].T, [turned, turned])
    np.testing.assert_allclose(shares["Absorption"], 0, atol=1e-12)
    np.testing.assert_allclose(sum(shares.values()), 1)


def test_one_command_sets_our_scores_beside_the_papers(tmp_path):
    done = invoked("predict", ROOT / "configs" / "absorptive-fss.yaml", "--out", tmp_path)
    assert done.exit_code == 0
    page = (tmp_path / "prediction.html").read_text(encoding="utf-8")
    for text in (done.stdout, page):
        assert "An approximation" in text
        assert "0.64 0.25 99.52%" in text
        assert "ambiguous" in text  # past the lossless null near 20 GHz
    assert "Against angle" in page
    scores = json.loads((tmp_path / "equivalent_scores.json").read_text())["scores"]
    assert max(each["rms"] for each in scores if each["basis"] == "two media") < 1e-9


def test_page_keeps_text_as_text_and_a_backed_dataset_extracts(tmp_path):
    stack = {
        "description": "<img src=x>",
        "frequencies": {**BAND, "points": 41},
        "poses": {"theta": [0, 50]},
        "layers": [{"thickness": "2 mm", "eps": "4-0.5j"}, "metal"],
    }
    path, out = save_yaml(tmp_path / "stack.yaml", stack), tmp_path / "out"
    assert invoked("predict", path, "--out", out).exit_code == 0
    assert "<h1>&lt;img src=x&gt;</h1>" in (out / "prediction.html").read_text(encoding="utf-8")
    np.testing.assert_allclose(labctl.extract(out, "dielectric")["eps"], 4 - 0.5j, atol=1e-6)
    again = invoked("predict", path, "--out", out)
    assert again.exit_code == 2
    assert "nothing is overwritten" in again.stderr
