"""The tolerances of the known layers around a sample."""

from pathlib import Path

import numpy as np
import pytest
from pydantic import TypeAdapter

import labctl
from labctl.correction.stated_layers import StatedLayers
from labctl.data.schemas.stack_entries import StackPart
from labctl.measurement.layers import Layers, values_of
from labctl.measurement.varied_stack import VariedStacks
from labctl.physics.incidence import Incidence
from labctl.report import write_result
from tests.layered_samples import BAND, dataset

POWDER = Path(__file__).parents[1] / "cases" / "powder-cell.s2p"
IN_LINE = {"sweeps": [(0, "TE")], "each": {"geometry": "in-line"}, "f": BAND[::4]}


def powder(thickness):
    wall = {"thickness": thickness, "eps": "2.6-0.018j"}
    keys = {"stack": {"front": [wall], "back": [wall]}}
    return labctl.extract(POWDER, "dielectric", thickness="10 mm", keys=keys)


def test_a_powder_is_within_its_deviation_once_the_walls_have_theirs():
    result = powder("2.97 +- 0.03 mm")
    eps = result.parameters["eps"]
    assert result.valid.all()
    assert np.max(abs(eps.value.real - 2.9) / eps.re_sd) < 3
    assert np.median(eps.re_sd) < 0.03
    assert [(x.name, len(x.values)) for x in result.layers] == [
        ("front1", 1),
        ("sample", 0),
        ("back1", 1),
    ]


def test_exact_walls_are_named_with_what_an_error_would_do():
    result = powder("2.97 mm")
    # Both walls are 0.03 mm too thin, which puts ε′ near 2.936.
    assert "would move ε′ by 0.018" in result.assumptions[-1]
    assert any("may come from the known layers" in note for note in result.notes)


@pytest.mark.parametrize(
    ("key", "exact", "uncertain", "moved"),
    [
        ("thickness", "1 mm", "1 ± 0.002 mm", "1.002 mm"),
        ("eps", "4-0.1j", "4-0.1j ± 0.01", "4.01-0.1j"),
        (
            "eps",
            {"inf": 4, "conductivity": "0.1"},
            {"inf": 4, "conductivity": "0.1 ± 0.01"},
            {"inf": 4, "conductivity": "0.11"},
        ),
    ],
)
def test_a_tolerance_adds_what_that_error_does_even_in_tied_layers(
    tmp_path, key, exact, uncertain, moved
):
    def eps(value):
        wall = {"name": "wall", "thickness": "1 mm", "eps": "4-0.1j", key: value}
        keys = {"sample": {"thickness": "3 mm"}, "model": "dielectric", "noise": 1e-6}
        keys["stack"] = {"front": [wall], "back": [{"like": "wall"}]}
        truth = [(1, 4 - 0.1j), (3, 2.5 - 0.05j), (1, 4 - 0.1j)]
        return labctl.extract(dataset(tmp_path, truth, keys, **IN_LINE)).parameters["eps"]

    (part,) = (x for source, x in eps(uncertain).budget.items() if source.startswith("wall_"))
    assert np.hypot(*part) == pytest.approx(abs(eps(moved).value - eps(exact).value), rel=0.02)


def test_an_earlier_result_brings_its_deviations(tmp_path):
    keys = {"sample": {"thickness": "2 mm"}, "model": "dielectric", "noise": 1e-6}
    measured = keys | {"uncertainty": {"thickness": "0.01 mm"}}
    carrier = labctl.extract(dataset(tmp_path, [(2, 3 - 0.03j)], measured, **IN_LINE))
    write_result(carrier, tmp_path / "carrier")
    keys["stack"] = {"back": [{"name": "carrier", "result": "carrier"}]}
    # Two like slabs are one thick slab, so what one has too much the other must lack.
    film = labctl.extract(dataset(tmp_path, [(4, 3 - 0.03j)], keys, **IN_LINE))
    theirs, own = (each.parameters["eps"] for each in (carrier, film))
    expected = np.hypot(theirs.re_sd, theirs.im_sd)
    assert np.hypot(*own.budget["carrier_eps"]) == pytest.approx(expected, rel=0.02)


def test_a_stack_that_is_varied_layer_by_layer_has_the_s_of_the_whole():
    written = [
        {"name": "skin", "thickness": "0.8 ± 0.01 mm", "eps": "4.2-0.06j ± 0.1"},
        {"thickness": "2 ± 0.1 mm", "eps": [2, 3, 4], "rotation": 25},
        {"name": "skin", "thickness": "0.8 ± 0.01 mm", "eps": "4.2-0.06j ± 0.1"},
        {"thickness": "3 mm", "eps": "1.1 ± 0.02"},
    ]
    layers = StatedLayers().of(TypeAdapter(list[StackPart]).validate_python(written), "front")
    values, stacks = values_of(layers), VariedStacks()
    others = tuple((each, each.sd) for each in values)
    for wave in (Incidence.at(BAND, theta) for theta in (0, 40)):
        for value in (*values[::-1], *layers[3].exact, *values):
            for stack in (Layers(layers), Layers(layers[1:2])):
                changes = (*others, (value, -3 * value.sd))
                whole = Layers(stack.layers, changes).s(wave)
                np.testing.assert_allclose(
                    stacks.changed(stack, changes).s(wave), whole, atol=1e-13
                )
