"""A stack's response, its steps, its tolerances and its design, against transmission lines."""

import json
import pickle

import numpy as np
import pandas
import pytest
import yaml
from scipy.stats import norm

import labctl
from labctl.bench.running.conclusion import store
from labctl.data.schemas.stack_file import StackToDesign
from labctl.pipeline.design_stack import design_stack
from tests.cli.invoking import invoked
from tests.support import ROOT, save_yaml

C, ETA = 299_792_458.0, 376.730313412
RADAR = {"start": "76 GHz", "stop": "81 GHz", "points": 21}
X_BAND = {"start": "8 GHz", "stop": "12 GHz", "points": 21}
PAINT = [(38e-6, 3.1 - 0.07j), (16e-6, 32 - 1.6j), (12e-6, 8 - 0.4j)]
FROM_THE_BACK = {"quantity": "reflection_loss", "min": "10 dB", "side": "back"}


def reflection_loss(f, layers, on_metal=False):
    """At normal incidence, for layers (thickness, ε) from the lit side."""
    z = 0 if on_metal else 1
    for thickness, eps in reversed(layers):
        n = np.sqrt(eps + 0j)
        t = 1j * np.tan(2 * np.pi * f / C * n * thickness)
        z = (z + t / n) / (1 + z * n * t)
    return -20 * np.log10(abs((z - 1) / (z + 1)))


def bumper(thickness, **keys):
    paint = [{"thickness": f"{d} m", "eps": str(eps)} for d, eps in PAINT]
    substrate = {"name": "substrate", "thickness": thickness, "eps": "2.62-0.012j"}
    return {"frequencies": RADAR, "layers": [*paint, substrate], **keys}


def worst_from_the_back(thickness):
    layers = [(np.asarray(thickness)[..., None], 2.62 - 0.012j), *PAINT[::-1]]
    return reflection_loss(np.linspace(76e9, 81e9, 21), layers).min(axis=-1)


def designed(folder, content):
    path = save_yaml(folder / "stack.yaml", content)
    return design_stack(StackToDesign.load(path), path)


def test_steps_give_a_table_and_the_best_one(tmp_path):
    path = save_yaml(tmp_path / "a.yaml", bumper("2.95 mm", limits=[FROM_THE_BACK]))
    done = invoked("predict", path)
    assert (done.exit_code, "The worst value is 5.63" in done.stdout) == (1, True)

    steps = "layers.substrate.thickness=2.4 to 3.8 mm by 0.01 mm"
    done = invoked("predict", path, "--out", tmp_path / "out", "--set", steps)
    assert (done.exit_code, "substrate thickness = 3.24 mm" in done.stdout) == (0, True)
    table = pandas.read_csv(tmp_path / "out" / "variation.csv")
    worst = table.groupby("substrate_thickness_m")["back_reflection_loss_tm_db"].min()
    assert len(worst) == 141
    assert worst.to_numpy() == pytest.approx(worst_from_the_back(worst.index.to_numpy()))
    assert table["passed"].sum() == 21 * np.sum(worst >= 10)
    response = pandas.read_csv(tmp_path / "out" / "response.csv")
    assert response["back_reflection_loss_te_db"].min() == pytest.approx(worst.max())
    assert '"type":"heatmap"' in (tmp_path / "out" / "prediction.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("layer", "texts"),
    [
        (lambda x: {"thickness": "2 mm", "eps": [x, 3, 4], "kappa": 0.1}, ["2", "3", "1"]),
        (lambda x: {"thickness": "2 mm", "eps": [2, 3, 4], "rotation": x}, ["10", "50", "40"]),
        (lambda x: {"thickness": "2 mm", "eps": {"inf": 2, "conductivity": x}}, ["0", "1", "1"]),
        (lambda x: {"sheet": {"resistance": 50, "inductance": x}}, ["1 nH", "3 nH", "2 nH"]),
        (lambda x: {"patches": {"period": "5 mm", "size": x}}, ["3 mm", "4 mm", "1 mm"]),
    ],
)
@pytest.mark.parametrize("beam", [None, {"waist": "50 mm"}])
def test_each_step_is_the_stack_that_states_it(layer, texts, beam):
    def predicted(text):
        layers = [layer(text), {"thickness": "3 mm", "eps": "4-0.1j"}]
        poses = [{"theta": 0}, {"theta": 35, "phi": 20}]
        keys = {"frequencies": ["9 GHz", "11 GHz"], "poses": poses, "beam": beam}
        return labctl.predict({"layers": layers, **keys})

    table = predicted("{} to {} by {}".format(*texts)).to_dataframe(variation=True)
    exact = pandas.concat([predicted(each).to_dataframe() for each in texts[:2]])
    for name in table.columns[1:]:
        assert table[name].to_numpy() == pytest.approx(exact[name], abs=1e-6, nan_ok=True), name


def test_the_bumpers_best_thickness_is_that_of_a_full_search(tmp_path):
    path = save_yaml(tmp_path / "a.yaml", bumper("1 to 6 mm", limits=[FROM_THE_BACK]))
    assert invoked("design", path, "--out", tmp_path / "out").exit_code == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text(encoding="utf-8"))
    every = np.arange(1e-3, 6e-3, 2e-7)
    worst = worst_from_the_back(every)
    assert summary["values"][0]["value"] == pytest.approx(every[worst.argmax()], abs=3e-7)
    assert summary["margin"] == pytest.approx(worst.max() - 10, abs=0.01)
    again = labctl.predict(tmp_path / "out" / "best.yaml")
    assert again.limits[0].margin == pytest.approx(summary["margin"])
    assert invoked("design", path, "--out", tmp_path / "out").exit_code == 2


def test_the_design_of_a_salisbury_screen_is_the_textbooks(tmp_path):
    layers = [{"sheet": {"resistance": "50 to 1000"}}, {"thickness": "1 to 12 mm"}]
    limits = [{"quantity": "reflection_loss", "min": 40}]
    stack = {
        "frequencies": ["9.9 GHz", "10.1 GHz"],
        "layers": layers,
        "backing": "metal",
        "limits": limits,
    }
    chosen = designed(tmp_path, stack).chosen
    assert list(chosen.values()) == pytest.approx([ETA, C / 4e10], rel=1e-3)


def test_three_layers_in_steps_beat_no_combination_of_a_full_search(tmp_path):
    materials = 2 - 0.3j, 9 - 1j, 5 - 4j
    layers = [{"thickness": "0.25 to 6 mm by 0.25 mm", "eps": str(eps)} for eps in materials]
    limits = [{"quantity": "reflection_loss", "min": 10}]
    stack = {"frequencies": X_BAND, "layers": layers, "backing": "metal", "limits": limits}
    grids = np.meshgrid(*[np.arange(1, 25) * 0.25e-3] * 3)
    every = [(grid[..., None], eps) for grid, eps in zip(grids, materials, strict=True)]
    best = reflection_loss(np.linspace(8e9, 12e9, 21), every, on_metal=True).min(axis=-1).max()
    assert designed(tmp_path, stack).study.margins[0] == pytest.approx(best - 10)


def test_tied_layers_and_tolerances_stay_in_the_best_file(tmp_path):
    layers = [
        {"name": "skin", "thickness": "0.5 to 2 mm ± 2 %", "eps": "4-0.05j to 5-0.05j"},
        {"thickness": "5 mm", "eps": 1.1},
        {"like": "skin"},
    ]
    limits = [{"quantity": "insertion_loss", "max": "0.3 dB"}]
    design = designed(tmp_path, {"frequencies": X_BAND, "layers": layers, "limits": limits})
    skin, _, back = yaml.safe_load(design.text)["layers"]
    assert (skin["thickness"][-8:], back) == ("mm ± 2 %", {"like": "skin"})
    assert design.study.prediction.passing_share == 1
    s = design.study.prediction.s
    assert s[..., 0, 0] == pytest.approx(s[..., 2, 2])


def test_a_tolerance_gives_the_yield_and_the_deviation_of_the_normal_distribution():
    prediction = labctl.predict(bumper("3.22 ± 0.03 mm", limits=[FROM_THE_BACK]))
    every = np.arange(3.07e-3, 3.37e-3, 1e-7)
    weights = norm.pdf(every, 3.22e-3, 3e-5) * 1e-7
    passes = worst_from_the_back(every) >= 10
    assert prediction.passing_share == pytest.approx(weights @ passes, abs=0.003)
    loss = reflection_loss(76e9, [*PAINT, (every, 2.62 - 0.012j)])
    sd = prediction.response[0].curves["reflection_loss_te_db"].sd[0]
    assert sd == pytest.approx(np.sqrt(weights @ (loss - weights @ loss) ** 2), rel=0.01)
    assert pickle.loads(pickle.dumps(prediction)).passing_share == prediction.passing_share


def test_a_limit_on_the_phase_counts_whole_turns_at_one_frequency():
    """A matched slab of index 3 delays by 2·k0·d."""
    layers = [{"thickness": "20 to 60 mm by 10 mm", "eps": 3, "mu": 3}]
    limits = [{"quantity": "insertion_phase", "min": -1000, "max": -900}]
    prediction = labctl.predict({"frequencies": "10 GHz", "layers": layers, "limits": limits})
    assert (prediction.passed, prediction.thickness) == (True, 0.04)
    assert prediction.limits[0].value == pytest.approx(-720 * 1e10 * 0.04 / C)


def test_a_layer_takes_an_array_or_a_result():
    f = np.linspace(8e9, 12e9, 21)
    eps = 5 - 0.1j * (f / 1e9)
    measured = labctl.predict({"frequencies": f, "layers": [{"thickness": "2 mm", "eps": eps}]})
    result = labctl.extract(measured.networks(), "dielectric")
    expected = reflection_loss(f, [(3e-3, eps)], on_metal=True)
    for layer in ({"result": result}, {"eps": result["eps"]}):
        keys = {"layers.1.thickness": "3 mm", "frequencies": None if "result" in layer else X_BAND}
        stack = {"layers": [layer], "backing": "metal"}
        (response,) = labctl.predict(stack, keys=keys).response
        assert response["reflection_loss_te_db"] == pytest.approx(expected, abs=1e-5)
        assert "shielding_te_db" not in response.curves
    three = labctl.predict(
        {"frequencies": f[:3], "layers": [{"thickness": "2 mm", "eps": eps[:3]}]}
    )
    assert "taken for x, y and z" in three.warnings[0]
    with pytest.raises(labctl.InputError, match=r"layers\[1\].eps: .* each of the 21 frequencies"):
        labctl.predict({"frequencies": f, "layers": [{"thickness": "2 mm", "eps": eps[:5]}]})


def test_a_result_keeps_its_axes_unless_a_rotation_replaces_them(tmp_path):
    def predicted(**layer):
        poses = [{"theta": 0}, {"theta": 40, "phi": 0}, {"theta": 40, "phi": 90}]
        return labctl.predict({"frequencies": X_BAND, "poses": poses, "layers": [layer]})

    plate = {"thickness": "4 mm", "eps": ["3-0.05j", "2-0.02j", "2-0.02j"]}
    askew = predicted(**plate, rotation=25)
    result = labctl.extract(askew.networks(), "uniaxial-x-dielectric", fit="axes")
    assert predicted(result=result).s == pytest.approx(askew.s, abs=1e-4)
    store(result, tmp_path)
    assert predicted(result=str(tmp_path)).s == pytest.approx(askew.s, abs=1e-4)
    (law,) = yaml.safe_load(invoked("fit", tmp_path, "--poles", 0).stdout)
    assert predicted(**law).s == pytest.approx(askew.s, abs=1e-3)
    assert predicted(result=result, rotation=0).s == pytest.approx(predicted(**plate).s, abs=1e-4)


STEPS = {"thickness": "1 to 3 mm by 0.01 mm"}


@pytest.mark.parametrize(
    ("command", "keys", "message"),
    [
        ("predict", {"layers": [{"thickness": "1 to 2 mm"}]}, "labctl design chooses"),
        ("predict", {"layers": [STEPS, STEPS]}, "40,401 stacks"),
        ("predict", {"layers": [STEPS], "frequencies": RADAR | {"points": 9000}}, "1,000,000"),
        ("predict", {"frequencies": ["9 GHz", "8 GHz"]}, "rising order"),
        ("predict", {"limits": [FROM_THE_BACK], "backing": "metal"}, "a stack on metal has no"),
        ("predict", {"limits": [FROM_THE_BACK | {"theta": 5}]}, "add it to poses"),
        ("predict", {"limits": [FROM_THE_BACK | {"stop": "90 GHz"}]}, "outside the sweep"),
        ("predict", {"limits": [FROM_THE_BACK | {"guard": 2}]}, "remove guard"),
        ("predict", {"limits": [{"quantity": "eps_re", "min": 2}]}, "belongs to a material"),
        ("design", {"layers": [STEPS]}, "limits: this is missing"),
        ("design", {"limits": [FROM_THE_BACK]}, "nothing to choose"),
        ("design", {"limits": [FROM_THE_BACK], "layers": [STEPS] * 25}, "at most 24"),
        ("design", {"layers": [STEPS | {"eps": "free"}]}, "free cannot be used in a design"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(tmp_path, command, keys, message):
    path = save_yaml(tmp_path / "a.yaml", bumper("3 mm") | keys)
    done = invoked(command, path, "--out", tmp_path / "out")
    assert (done.exit_code, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr
    assert "a.yaml" in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["bumper", "graded-absorber"])
def test_the_examples_meet_their_limits(name):
    path = ROOT / "configs" / f"{name}.yaml"
    stack = StackToDesign.load(path, {"frequencies.points": "19"})
    assert design_stack(stack, path).study.prediction.passed
