"""How the time and the memory of an extraction grow with its points and its poses."""

import tracemalloc
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import yaml

import labctl
from benchmarks.speed.samples import POSES, THIRTY_POSES, omega_dataset
from benchmarks.speed.timing import Timer, Turn, Work, process
from tests import layered_samples

_LARGER = {"points": (16001, POSES), "poses": (1601, THIRTY_POSES)}
_BEAM, _LAW = {"beam": {"waist": "45 mm"}}, {"fit": "law"}
# The process's own peak. `ru_maxrss` would start from the size of the process that began it.
_PROBE = (
    "import labctl, pathlib, sys; labctl.extract(sys.argv[1]); "
    "print(pathlib.Path('/proc/self/status').read_text().split('VmHWM:')[1].split()[0])"
)


def _peak_bytes(work: Work) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _growth(timer: Timer, turn: Turn, turns: int, names: Iterable[str]) -> Iterator[str]:
    """Compare each later work of a turn with its first."""
    times = timer.times(turn, turns, warm_ups=0)
    peaks = [_peak_bytes(work) for work in turn(*timer.fresh())]
    for i, name in enumerate(names, start=1):
        yield (
            f"ten times the {name}: {np.median(times[:, i]):.1f} s, "
            f"{np.median(times[:, i] / times[:, 0]):.1f} times the time, "
            f"{peaks[i] / peaks[0]:.1f} times the memory"
        )


def _scaling(timer: Timer, turns: int, larger: dict = _LARGER, **keys: object) -> Iterator[str]:
    def turn(*_: object) -> list[Work]:
        sizes = (1601, POSES), *larger.values()
        return [partial(labctl.extract, omega_dataset(*timer.fresh(), *x, **keys)) for x in sizes]

    labctl.extract(omega_dataset(*timer.fresh(), 41, **keys))  # for the imports
    return _growth(timer, turn, turns, larger)


def _plies(seed: int, count: int, tolerance: str = "") -> tuple[list, list[dict]]:
    """Return thin layers as the simulation takes them, and as a file states them."""
    drawn = np.random.default_rng(seed).uniform([0.2, 1.5], [0.6, 4], (count, 2)).round(3).tolist()
    stated = [{"thickness": f"{mm}{tolerance} mm", "eps": f"{eps}-0.01j"} for mm, eps in drawn]
    return [(mm, eps - 0.01j) for mm, eps in drawn], stated


def _predicted(folder: Path, seed: int, count: int) -> Work:
    frequency = {"start": "8 GHz", "stop": "18 GHz", "points": 16001}
    stack = {"frequencies": frequency, "layers": _plies(seed, count)[1], "poses": [{"theta": 40}]}
    (path := folder / "stack.yaml").write_text(yaml.safe_dump(stack), encoding="utf-8")
    return partial(labctl.predict, path)


def _core(folder: Path, seed: int, plies: list, keys: dict) -> Work:
    truth = [*plies, (6.2, 1.1 - 0.003j)]
    path = layered_samples.dataset(folder, truth, keys, seed=seed, ripple=0.002, noise=5e-4)
    return partial(labctl.extract, path)


def _behind_uncertain(folder: Path, seed: int, count: int) -> Work:
    plies, stated = _plies(seed, count, " +- 0.005")
    keys = {"stack": {"front": stated}, "sample": {"thickness": "6.2 mm"}, "model": "dielectric"}
    return _core(folder, seed, plies, keys)


def _searched(folder: Path, seed: int, count: int) -> Work:
    plies, stated = _plies(seed, count - 1)
    core = {"thickness": "4 to 8 mm", "eps": "1 to 1.3"}
    return _core(folder, seed, plies, {"layers": [*stated, core]})


def layers(timer: Timer) -> Iterator[str]:
    """Compare 40 layers with 4. An extraction has seven sweeps of 101 points."""
    cases = {
        "in a prediction": _predicted,
        "in front of a sample, each with a tolerance": _behind_uncertain,
        "of the model layers, of which one is sought": _searched,
    }
    for name, case in cases.items():

        def turn(*_: object, case: Callable[..., Work] = case) -> list[Work]:
            return [case(*timer.fresh(), count) for count in (4, 40)]

        case(*timer.fresh(), 2)()  # for the imports
        yield from _growth(timer, turn, 3, [f"layers {name}"])


def largest(timer: Timer) -> Iterator[str]:
    """Extract 16,001 points at 30 poses, each time in a process of its own."""
    if not Path("/proc/self/status").exists():
        yield "skipped, because only Linux gives the peak of memory in this way"
        return
    for name, keys in {"plain": {}, "with a beam": _BEAM, "with fit: law": _LAW}.items():
        path, kept = omega_dataset(*timer.fresh(), 16001, THIRTY_POSES, **keys), []
        seconds = timer.seconds(process("-c", _PROBE, path), kept)
        yield f"{name}: {seconds:.0f} s, {int(kept[0].stdout) * 1024e-9:.2f} GB"


def plain(timer: Timer) -> Iterator[str]:
    return _scaling(timer, 3)


def with_beam(timer: Timer) -> Iterator[str]:
    """A steep pose needs more plane waves, so poses up to the usual 40° are timed as well."""
    gentle = [(round(theta * 40 / 62, 1), phi) for theta, phi in THIRTY_POSES]
    return _scaling(timer, 3, {**_LARGER, "poses, up to 40°": (1601, gentle)}, **_BEAM)


def with_law(timer: Timer) -> Iterator[str]:
    return _scaling(timer, 1, **_LAW)
