"""The grammar of a layer's values, and the ties between layers."""

import pickle

import numpy as np
import pytest
from pydantic import model_validator

from labctl.data.schemas.documents import Section, validated
from labctl.data.schemas.open_values import Kind
from labctl.data.schemas.stack_file import Layers
from labctl.data.schemas.stack_values import open_values, resolve, with_numbers
from labctl.errors import InputError
from labctl.physics.incidence import Incidence
from labctl.physics.stack import stack_s

F = np.linspace(8e9, 12e9, 5)


class Any(Section):
    layers: Layers

    @model_validator(mode="after")
    def _tied(self):
        resolve(self, "layers")
        return self


def read(*layers):
    return validated(Any, {"layers": list(layers)}, "file")


def s_of(stack, numbers=()):
    chosen = dict(zip(open_values(stack.layers), numbers, strict=False))
    parts = [part.at(F) for part in with_numbers(stack.layers, chosen)]
    return stack_s(parts, Incidence.at(F, 30, 20))


@pytest.mark.parametrize(
    ("key", "text", "quantity", "kind", "numbers"),
    [
        ("thickness", "0.78 ± 0.01 mm", "thickness_m", Kind.TOLERANCE, (0.78e-3, 1e-5)),
        ("thickness", "0,78 mm +- 10 um", "thickness_m", Kind.TOLERANCE, (0.78e-3, 1e-5)),
        ("thickness", "2 mm ± 1 %", "thickness_m", Kind.TOLERANCE, (2e-3, 2e-5)),
        ("thickness", "0 to 1 mm", "thickness_m", Kind.RANGE, (0.5e-3, 0, 0, 1e-3)),
        ("thickness", "50 um to 1 mm", "thickness_m", Kind.RANGE, (0.525e-3, 0, 5e-5, 1e-3)),
        ("thickness", "2 to 4 mm by 10 um", "thickness_m", Kind.STEPS, (3e-3, 0, 2e-3, 4e-3, 1e-5)),
        ("eps", "2.55-0.015j ± 0.025", "eps_re", Kind.TOLERANCE, (2.55, 0.025)),
        ("eps", "3-0.1j to 5-0.1j", "eps_re", Kind.RANGE, (4, 0, 3, 5)),
        ("mu", "FREE", "mu", Kind.FREE, (1,)),
        ("rotation", "-10 to 30", "rotation_deg", Kind.RANGE, (10, 0, -10, 30)),
    ],
)
def test_each_way_of_writing_a_value(key, text, quantity, kind, numbers):
    (value,) = open_values(read({"thickness": "1 mm", key: text}).layers)
    assert (value.layer, value.quantity, value.kind) == ("layer1", quantity, kind)
    held = (value.centre, value.sd, value.low, value.high, value.step)
    assert held[: len(numbers)] == pytest.approx(numbers)


SANDWICH = (
    {"name": "back", "like": "skin", "thickness": "0.5 to 1 mm"},
    {"sheet": {"resistance": "100 to 500 ohm"}},
    {"thickness": "6 mm", "eps": ["1.1", "1.2", "free"]},
    {"name": "skin", "thickness": "0.7 ± 0.1 mm", "eps": "3 to 5"},
)


def test_numbers_give_the_stack_that_states_them_exactly():
    stack = read(*SANDWICH)
    assert [each.name for each in open_values(stack.layers)] == [
        "back_thickness_m", "skin_eps_re", "skin_eps_im", "layer2_sheet_resistance_ohm",
        "layer3_eps_z", "skin_thickness_m",
    ]  # fmt: skip
    exact = read(
        {"thickness": "0.6 mm", "eps": "4.2-0.06j"},
        {"sheet": {"resistance": "240"}},
        {"thickness": "6 mm", "eps": ["1.1", "1.2", "1.3-0.01j"]},
        {"thickness": "0.8 mm", "eps": "4.2-0.06j"},
    )
    numbers = 0.6e-3, 4.2, -0.06, 240, np.full(5, 1.3 - 0.01j), 0.8e-3
    assert s_of(stack, numbers) == pytest.approx(s_of(exact))


def test_a_stack_is_saved_as_it_was_written():
    stack = read(*SANDWICH)
    saved = stack.model_dump(mode="json", exclude_unset=True)["layers"]
    assert saved == list(SANDWICH)
    assert pickle.loads(pickle.dumps(stack.layers)) == stack.layers
    assert open_values(Any(layers=stack.layers).layers) == open_values(stack.layers)


@pytest.mark.parametrize(
    ("layer", "message"),
    [
        ({"thickness": "2 to 1 mm"}, r"layers\[2\].thickness: .* reversed; write 1 mm to 2 mm"),
        ({"thickness": "1 to 1 mm"}, "no width"),
        ({"thickness": "-1 to 4 mm"}, "greater than 0"),
        ({"thickness": "1 to 2"}, "has no unit"),
        ({"thickness": "1 ± 2 mm"}, "not below the value"),
        ({"thickness": "1 mm ±"}, "cannot be read"),
        ({"thickness": "free"}, "give a range"),
        ({"thickness": "1 to 2 mm by 1e-300 nm"}, "more than 10,001 values"),
        ({"thickness": "1 to 2 mm by 0 mm"}, "above zero"),
        ({"like": "skim"}, r"layers\[2\].like: no layer is named 'skim'; did you mean skin"),
        ({"name": "a", "like": "a"}, "leads back"),
        ({"name": "Skin", "thickness": "1 mm"}, "another layer has this name"),
        ({"name": "=1+1", "thickness": "1 mm"}, "letters"),
        ({"like": "skin", "sheet": {"resistance": "5"}}, r"layers\[2\].*entry of its own"),
    ],
)
def test_a_bad_value_is_refused_at_its_place(layer, message):
    with pytest.raises(InputError, match=message):
        read({"name": "skin", "thickness": "1 mm"}, layer)
