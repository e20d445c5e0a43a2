import pytest

from labctl.bench.config import ConfigFile, examples_folder
from labctl.console import entry, short_forms
from labctl.console.state import SeriesOutcome
from tests.benches import example
from tests.console.driving import asynchronous, console
from tests.support import save_yaml


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("mean dk 3.6 to 3.7", {"of": "mean", "quantity": "dk", "min": "3.6", "max": "3.7"}),
        ("df < 0.005 guard 2", {"quantity": "df", "max": "0.005", "guard": "2"}),
        (
            "shielding > 20 from 9 GHz to 10 GHz",
            {"quantity": "shielding", "min": "20", "start": "9 GHz", "stop": "10 GHz"},
        ),
        ("{quantity: df, max: 1, theta: 30}", {"quantity": "df", "max": "1", "theta": "30"}),
    ],
)
def test_a_limit_is_read_and_written_in_one_line(text, limit):
    assert short_forms.limits_from(f"{text}; {text};") == [limit, limit]
    assert short_forms.limits_text([limit]) == text


@pytest.mark.parametrize("name", ["panel-map", "curing", "reflection", "shielding"])
def test_fields_that_are_left_alone_change_nothing(name):
    file = ConfigFile.load(examples_folder() / f"{name}.yaml")
    assert entry.entered(file, entry.values_of(file), None).config == file.config


def test_the_typed_fields_reach_the_config():
    bench = ConfigFile.load(examples_folder() / "curing.yaml")
    typed = {"operator": "Ng: 2", "fields.Lot": "#7", "sample.size": "250 mm"}
    typed |= {"report_at": "28 GHz; 30 to 35 GHz", "stack.back": "0.5 mm eps 3-0.1j"}
    typed |= {f"series.{key}": "" for key in ("count", "every", "reference_every")}
    file = entry.entered(bench, entry.values_of(bench) | typed, None)
    config = file.config
    assert (config.operator, config.fields, config.series) == ("Ng: 2", {"Lot": "#7"}, None)
    assert (config.sample.size, config.sample.thickness) == (0.25, 0.004)
    assert config.report_at == (28e9, (30e9, 35e9))
    assert config.simulation.layers[1:] == config.stack.back
    assert entry.values_of(file) == entry.values_of(bench) | typed


@asynchronous
async def test_a_map_is_typed_measured_shown_and_listed(tmp_path):
    content = example("panel-map")
    del content["series"]
    content["calibration"] |= {"method": "trl", "line_length": "2.25 mm"}
    async with console(save_yaml(tmp_path / "bench.yaml", content), tmp_path / "runs") as hands:
        await hands.press("f3")
        form = hands.app.page.query_one("Form")
        typed = {
            "series.x": "300 mm; 750 mm",
            "series.y": "0 mm; 150 mm",
            "limits": "mean df < 0.006",
        }
        form.fill(typed | {"series.empty_at.x": "-400 mm"})
        await hands.press("enter")
        await hands.sees("✗ the sweep of the sample")
        form.fill({"series.x": "300 mm; 450 mm"})
        await hands.press("enter")
        await hands.until(lambda: hands.state.file.config.series and not hands.state.activity)
        await hands.press("f5", "enter")
        await hands.answer_all()
        await hands.until(lambda: isinstance(hands.state.outcome, SeriesOutcome))
        assert len(hands.asked) == 5  # nobody is asked between the places
        assert hands.state.so_far.series.rows[0].fields == {
            "fields.x_mm": "300",
            "fields.y_mm": "0",
        }
        await hands.sees("3 of 4 passed. Failed: 4 (x = 450 mm, y = 150 mm).")
        await hands.sees("→x 300 to 450 mm ↑y 0 to 150 mm")
        await hands.press("f7")
        await hands.sees("failed")
        assert float(hands.state.past_runs[0].dk) == pytest.approx(3.649, abs=0.005)
