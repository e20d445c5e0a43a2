"""Print the errors of the two-port examples: python -m benchmarks.cross_and_back"""

import tempfile
from collections.abc import Mapping

import numpy as np

import labctl
from labctl.arrays import Complex
from tests.benches import example
from tests.support import demo_truth, errors_in_sd, layered

SEED = 11
CHIRAL = {"eps": 3 - 0.1j, "mu": 1.1 - 0.02j, "kappa": 0.15}
ABSORBER = [
    {"sheet": {"resistance": 300}},
    {"thickness": "4 mm", "eps": "1.5-0.02j"},
    {"sheet": {"resistance": 100}},
]
WAVE_PLATE = {"thickness": "20 mm", "eps": [2.25, 1.29, 2], "rotation": 45}


def measure(name: str, changes: Mapping[str, object]) -> labctl.Result:
    with tempfile.TemporaryDirectory() as folder:
        return labctl.run(
            example(name, is_real=True), out=folder, keys={"simulation.seed": SEED, **changes}
        )


def show(title: str, result: labctl.Result, truth: Mapping[str, Complex], least: float = 0) -> None:
    """Print the worst parameter's error, relative to its size or to `least`."""
    errors = [abs(result[name] - x) / np.maximum(abs(x), least) for name, x in truth.items()]
    valid = min(np.mean(result.parameters[name].valid) for name in truth)
    covered = np.mean(errors_in_sd(result, truth) < 1.96)
    worst = np.quantile(errors, 0.9, axis=1).max()
    print(f"{title}: error {worst:.2%}, valid {valid:.0%}, within 1.96 sd {covered:.1%}")


def two_media(layers: object) -> dict[str, Complex]:
    """Return ε± and μ± at each angle, from the layers' exact plane-wave S."""
    band = {key: example("asymmetric")["sweep"][key] for key in ("start", "stop", "points")}
    stack = {"frequencies": band, "poses": {"theta": [0, 30, 60]}, "layers": layers}
    exact = labctl.extract(labctl.predict(stack).networks(), "asymmetric", keys={"noise": 1e-4})
    names = [name for name in exact.parameters if name.startswith(("eps_", "mu_"))]
    return {name: exact[name] for name in names}


def axial_ratio(name: str) -> None:
    changes = {"model": "none", "poses": [0], "simulation.layers": [WAVE_PLATE]}
    result = measure(name, changes | {"sample.thickness": "20 mm"})
    slow, fast = (layered(result.frequency_hz, [(0.02, x, 1)])[:, 1, 0] for x in (2.25, 1.29))
    left, right = abs(slow + 1j * fast), abs(slow - 1j * fast)
    error = result.response[0]["axial_ratio_te_db"] - 20 * np.log10(
        (left + right) / abs(left - right)
    )
    print(f"quarter-wave plate, {name}: axial ratio within {np.quantile(abs(error), 0.9):.3f} dB")


def main() -> None:
    chiral = {key: example("motorised")[key] for key in ("model", "sample")} | {"poses": [0]}
    chiral["simulation.layers"] = example("motorised")["simulation"]["layers"]
    slab = example("asymmetric")["simulation"]["layers"]
    result = measure("cross-polarized", {})
    show("omega, by hand", result, demo_truth(result.frequency_hz), least=1)
    for title, name in (("by hand", "cross-polarized"), ("by motors", "motorised")):
        result = measure(name, chiral)
        truth = {key: np.full(len(result.frequency_hz), x) for key, x in CHIRAL.items()}
        show(f"chiral, {title}", result, truth)
        axial_ratio(name)
    by_hand = {"axes.turntable.limits": [-5, 75]}
    show("two layers, by hand", measure("asymmetric", by_hand), two_media(slab))
    result = measure("asymmetric", {"simulation.layers": ABSORBER})
    show("absorber, by the turntable", result, two_media(ABSORBER))


if __name__ == "__main__":
    main()
