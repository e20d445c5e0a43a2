from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread

from labctl import InputError
from labctl.extraction.result import Parameter
from labctl.report import write_result
from labctl.report.notebook import plot
from labctl.report.plots.images import drawn, image
from labctl.report.plots.parameters import parameter_figures
from tests.report.results import Page, made, parameter
from tests.support import X_BAND

FLAGS = {"opaque": X_BAND > 12e9}


def test_figures_are_written_as_png_and_svg(tmp_path):
    write_result(made(flags=FLAGS, provenance={"simulated": True}), tmp_path, ["png", "svg"])
    for kind in ("png", "svg"):
        names = ("budget", "eps", "residual", "s1_theta_0_phi_0_co")
        assert sorted(x.name for x in (tmp_path / kind).iterdir()) == [f"{x}.{kind}" for x in names]
    pixels = imread(tmp_path / "png" / "eps.png")[:, :, :3]
    assert np.all(abs(255 * pixels - [0x00, 0x72, 0xB2]) < 1, axis=2).sum() > 1000  # the real part
    texts = set(ElementTree.parse(tmp_path / "svg" / "eps.svg").getroot().itertext())
    assert {"Simulated · Permittivity ε (eps)", "opaque: not valid", "tan δ"} <= texts


def test_an_image_holds_the_values_and_limits_of_the_report():
    value = np.linspace(3, 5, 101) - 0.2j
    (figure,) = parameter_figures(made(parameters={"eps": parameter(X_BAND, value)})).values()
    _, real, _, tangent = drawn("", figure).axes
    np.testing.assert_allclose(real.lines[0].get_xydata().T, [X_BAND / 1e9, value.real])
    np.testing.assert_allclose(tangent.lines[0].get_ydata(), 0.2 / value.real)
    assert list(real.get_ylim()) == figure["layout"]["yaxis"]["range"]


def test_a_result_plots_in_a_notebook():
    parameters = {name: parameter(X_BAND, x) for name, x in {"eps": 4, "mu": 2, "kappa": 1}.items()}
    result = made(model="chiral", parameters=parameters, flags=FLAGS)
    figure = plot(result)  # plotly checks every key
    assert [each.y[0] for each in figure.data if each.name == "real"] == [4, 2, 1]
    assert sum(each.name == "tan δ" for each in figure.data) == 2
    assert hasattr(figure, "_repr_mimebundle_")
    assert [each.y[0] for each in plot(result, "mu").data if each.name == "real"] == [2]
    with pytest.raises(InputError, match="no parameter 'xi0'; choose from eps, mu, kappa"):
        plot(result, "xi0")


@pytest.mark.parametrize("points", [1, 2, 3, 40])
def test_wild_values_still_give_a_page_and_figures(points):
    rng, f = np.random.default_rng(points), np.linspace(1e9, 2e9, points)

    def wild():
        return rng.choice([np.nan, np.inf, 1e200, 1e-300, 0, 1, 2.5], points)

    parameters = {}
    for name in ("eps", "mu"):
        value, rival = (np.stack([wild(), -wild()], axis=1).view(complex)[:, 0] for _ in range(2))
        parameters[name] = Parameter(value, wild(), wild(), {"noise": (wild(), wild())}, rival)
    flags = {"no_fit": np.arange(points) % 2 == 0}
    result = made(f, model="isotropic", parameters=parameters, flags=flags, residual=wild())
    figures = Page(result).figures  # which refuses NaN and infinity
    assert len(figures) >= 4
    assert b"no_fit: not valid" in image("", figures["Permittivity ε (eps)"], "svg")
