"""Whole runs on analysers that were left gated, or that keep a factory correction."""

import pytest

import labctl
from instruments.link import Framing, Link
from labctl.bench.running.runner import acquire
from tests.benches import EPS, Watcher, served, small_bench
from tests.support import errors_in_sd

GATE = [f"CALC1:PAR{n}:SEL;:CALC1:FILT:TIME:STAT ON;:CALC1:CORR:EDEL:TIME 15e-9" for n in (1, 3)]


@pytest.mark.parametrize(
    ("driver", "commands", "factory_corrected"),
    [("copper-mountain", ["CALC1:PAR:COUN 4", *GATE], False), ("rohde-schwarz-znb", [], True)],
)
def test_the_result_is_right_and_valid(tmp_path, driver, commands, factory_corrected):
    content = small_bench(driver)
    content["sweep"]["power"] = "unchanged"
    with served(tmp_path, content) as (bench, config):
        bench.servers["analyser"].factory_corrected = factory_corrected
        panel = Link(bench.connection("analyser"), Framing())
        assert panel.query(*commands, "SYST:ERR:COUN?") == "0"
        panel.close()
        result = labctl.extract(acquire(config, tmp_path / "run", Watcher()))
    assert any((tmp_path / "run").glob("raw/switch*")) != factory_corrected
    assert result.valid.all()
    assert errors_in_sd(result, {"eps": EPS}).max() < 6
