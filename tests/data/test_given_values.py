"""What is typed at the prompt, or passed from Python, arrives as it was given or is refused."""

import random
from datetime import date, datetime

import numpy as np
import pytest

import labctl
from labctl.bench.config import ConfigFile, examples_folder
from labctl.cli.extracting import given_keys
from labctl.data.results import summary
from labctl.data.schemas.documents import parse_value, validated
from labctl.data.schemas.measurement_record import MeasurementRecord
from labctl.data.schemas.stack_file import StackFile
from labctl.errors import InputError
from labctl.report.result.conditions import conditions_html
from tests.support import X_BAND, airy, save

CONFIG = examples_folder() / "in-line.yaml"
TEXTS = ["Batch #7", "&7 wet", "!important x", "#7", "dried: 2 h", "[A]", "{a", "007", "*", "a=b"]
BAND = {"start": "8 GHz", "stop": "12 GHz"}


def config_with(*settings, **keys):
    """The config that a run would use, which must also be the one that it would store."""
    file = ConfigFile.for_run(CONFIG, CONFIG.parent, False, given_keys(settings, {}) | keys)
    assert ConfigFile.of(file.content).config == file.config
    return file.config


@pytest.fixture
def slab(tmp_path):
    return save(tmp_path / "slab.s2p", X_BAND, airy(X_BAND, 3e-3, 2.5))


def test_text_is_taken_as_it_is_typed():
    pick = random.Random(1)
    marks = ["".join(pick.choices("a7 #&*!|>%@`:,-?[]{}'\"\\=~é", k=5)) for _ in range(20)]
    for text in [*TEXTS, *(f"{each}x".strip() for each in marks)]:
        config = config_with(
            *(f"{key}={text}" for key in ("fields.Lot", "operator", "Sample.Name"))
        )
        assert (config.fields, config.operator, config.sample.name) == ({"Lot": text}, text, text)


def test_a_label_keeps_its_dots_and_its_case(slab):
    fields = {"Order no.": "4711", "Mix 1:2": "null", "Rev. B.2": "Batch #7"}
    assert config_with(*(f"fields.{label}={x}" for label, x in fields.items())).fields == fields
    keys = given_keys([f"record.fields.{label}={x}" for label, x in fields.items()], {})
    assert labctl.extract(slab, "none", keys=keys).provenance["record"]["fields"] == fields


def test_quotes_lists_and_sections_keep_their_meaning():
    config = config_with(
        "operator='A: #1'", "fields={Lot: A7}", "fields.T: 23 °C", "beam=null", "poses=[0, 22.5]",
        "simulation.layers.1.eps=2,5", "report_at=9 GHz, 10 GHz",
    )  # fmt: skip
    assert (config.operator, config.fields) == ("A: #1", {"Lot": "A7", "T": "23 °C"})
    assert (config.beam, config.report_at) == (None, (9e9, 10e9))
    assert [each.theta for each in config.poses] == [0, 22.5]
    assert config.simulation.layers[0].eps[0].inf == 2.5


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        (["poses=30,45"], "[30, 45] for several values, or 30.45 for one"),
        (["poses.1.phi=0,5"], "[0, 5] for several values, or 0.5 for one"),
        (["report_at=9,10 GHz"], "[9 GHz, 10 GHz] for several values, or 9.10 GHz for one"),
        (["calibration.line_length=3,7mm"], "[3 mm, 7 mm] for several values"),
        (["fields={Lot: &7 wet}"], "'&7' would be left out"),
        (["fields={Lot: !A wet}"], "'!A' would be left out"),
        (["fields=Lot: Batch #7"], "'#7' would be left out"),
        (["fields.T=23", "fields.t=5"], "the same label"),
    ],
)
def test_what_has_two_readings_is_refused(settings, advice):
    with pytest.raises(InputError) as refusal:
        config_with(*settings)
    assert advice in str(refusal.value)


def test_python_values_are_converted_for_a_file_as_for_a_dict(tmp_path, slab):
    keys = {"fields.Lot": 7, "calibration.reuse": tmp_path, "poses": np.array([0, 30])}
    config = config_with(**keys)
    assert config == ConfigFile.of(ConfigFile.load(CONFIG).content, keys).config
    assert (config.fields, config.calibration.reuse) == ({"Lot": "7"}, str(tmp_path))
    keys = {"record.fields.Lot": 7, "sample.name": 8, "record.date": date(2026, 3, 2)}
    result = labctl.extract(slab, "none", keys=keys)
    assert (result.provenance["record"]["fields"], summary(result)["sample"]["name"]) == (
        {"Lot": "7"},
        "8",
    )
    assert "<dd>2026-03-02</dd>" in conditions_html(summary(result))
    assert labctl.calibrate(slab, keys=keys | {"thickness": "3 mm"})


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("20260302", "2026-03-02T00:00"),
        ("2026-03-02 9:30", "2026-03-02T09:30"),
        ("2026/3/2 15:30:05", "2026-03-02T15:30:05"),
        ("20260302T1530", "2026-03-02T15:30"),
        ("2026-03-02T15:30:00.5+01:00", "2026-03-02T15:30:00.5+01:00"),
        ("1772465400", "2026-03-02T15:30Z"),
    ],
)
def test_a_date_is_read(text, meant):
    assert validated(MeasurementRecord, {"date": text}, "").date == datetime.fromisoformat(meant)


@pytest.mark.parametrize(
    "text",
    ["2026", "260302", "202603021530", "46083", "02.03.2026", "2026-13-02", "2026-3-2 3:30 pm"],
)
def test_any_other_date_is_refused_with_an_example(text):
    with pytest.raises(InputError, match=r"calibrated: .* like 2026-03-02 15:30"):
        validated(MeasurementRecord, {"calibrated": text}, "")


@pytest.mark.parametrize(
    ("poses", "angles"),
    [
        ("[0, 30]", [(0, 0), (30, 0)]),
        ("0 to 10 by 5", [(0, 0), (5, 0), (10, 0)]),
        ("22,5", [(22.5, 0)]),
        ("[0, {theta: 40, phi: 0 to 90 by 90}]", [(0, 0), (40, 0), (40, 90)]),
    ],
)
def test_a_stack_and_a_config_read_poses_alike(poses, angles):
    content = ConfigFile.load(CONFIG).content | {"poses": (poses := parse_value(poses, ""))}
    assert [(x.theta, x.phi) for x in ConfigFile.of(content).config.poses] == angles
    stack = validated(StackFile, {"poses": poses, "layers": ["metal"]}, "")
    assert list(stack.angles) == angles


def test_merged_keys_count_against_the_limit_on_values():
    keys, merges = ", ".join(f"k{i}: 1" for i in range(500)), ", ".join(["*a"] * 500)
    with pytest.raises(InputError, match="aliases repeat too much"):
        parse_value(f"a: &a {{{keys}}}\nb: {{<<: [{merges}]}}", "")


@pytest.mark.parametrize(
    ("layers", "terms", "poses", "points", "fault"),
    [
        (1, 200, 1, 200_001, "600 terms at 200,001 points"),
        (1000, 0, 1001, 1, "1,000 layers at 1,001 poses are"),
        (120, 0, 81, 45_000, "120 layers at 81 poses at 45,000 points"),
    ],
)
def test_a_stack_that_would_take_too_long_is_refused(layers, terms, poses, points, fault):
    line = {"strength": 0.01, "f0": "9 GHz", "gamma": "1 GHz"}
    stack = {
        "frequencies": BAND | {"points": points},
        "poses": np.linspace(0, 80, poses),
        "layers": [{"thickness": "1 mm", "eps": {"inf": 2, "lorentz": [line] * terms}}] * layers,
    }
    with pytest.raises(InputError, match=fault):
        labctl.predict(stack)
