"""A run's plan, carried out in memory on a model of the bench, with a sample that is assumed.

The sweeps then take the path of any run's, so the deviations are those of the same budget.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from instruments.sim import Stimulus, Waves
from labctl.arrays import Complex
from labctl.bench.checking.trial_sweeps import signal_to_noise
from labctl.bench.config import Config, ConfigFile
from labctl.bench.config.hardware import SIMULATED
from labctl.bench.config.simulation import Simulation
from labctl.bench.planning.forecast import POINT_OVER_BANDWIDTH
from labctl.bench.planning.plan import axis_targets, plan_steps
from labctl.bench.planning.planned_dataset import plan_dataset, without_switch_terms
from labctl.bench.planning.steps import Arrangement, Setup, Step
from labctl.bench.virtual.scene import Scene
from labctl.data.readers.raw_sweep import RawSweep
from labctl.data.schemas.dataset import Dataset
from labctl.data.schemas.documents import validated
from labctl.data.schemas.given_values import as_parsed
from labctl.data.schemas.stack_entries import StackPart
from labctl.extraction.result import Result
from labctl.loading.sources import Sources
from labctl.pipeline.extract import extracted

_MAX_POINTS = 1601  # more would only make the check slow
# The keys of `simulation` that describe the bench. The others tell of the sample, or of mishaps.
_OF_THE_BENCH = (
    *("bench", "beam", "screen", "drift", "cable_flex"),
    *("ringing", "horn_echo", "room_echo", "stand_echo", "higher_modes"),
)


class _InMemory(Sources):
    def exists(self, name: str) -> bool:
        return name in self._read


def rehearsed(
    file: ConfigFile, sample: Sequence[StackPart], seed: int, margin_db: float | None
) -> Result:
    """Return the result that the config would give for these layers.

    `margin_db` is the empty bench's signal over its noise, if trial sweeps have shown it.
    """
    config = file.config
    sweep = config.sweep.model_copy(update={"points": min(config.sweep.points, _MAX_POINTS)})
    config = config.model_copy(
        update={"sweep": sweep, "simulation": _bench(config, sample, seed), "series": None}
    )
    steps = plan_steps(config)
    content = plan_dataset(replace(file, config=config), steps)
    if not config.analyser.switch_terms:
        content = without_switch_terms(content, config)
    content = {key: x for key, x in content.items() if key not in ("limits", "expected")}
    content["swept_at"] = {step.file: serial for serial, step in enumerate(steps)}
    dataset = validated(Dataset, as_parsed(content), str(file.path), folder=file.path.parent)
    sweeps = {
        name: RawSweep(Path(name), sweep.frequency_hz, s)
        for name, s in _sweeps(config, steps, _stimulus(config, steps[0], margin_db)).items()
    }
    return extracted(file.path, dataset, _InMemory(Path("rehearsal"), sweeps))


def _bench(config: Config, sample: Sequence[StackPart], seed: int) -> Simulation:
    """Return the config's virtual bench, or else one with a real bench's usual errors."""
    stated = config.simulation if config.analyser.resource == SIMULATED else None
    keys = {"bench": "real"}
    if stated:
        keys = {x: getattr(stated, x) for x in _OF_THE_BENCH if x in stated.model_fields_set}
    # The keys are valid already, and a known layer with a tolerance stands at its stated values.
    return Simulation.model_construct(layers=tuple(sample), seed=seed).model_copy(update=keys)


def _stimulus(config: Config, first: Step, margin_db: float | None) -> Stimulus:
    sweep, ports = config.sweep, len(config.analyser.ports)
    bandwidth = sweep.if_bandwidth / sweep.averages
    stimulus = Stimulus(
        sweep.frequency_hz.astype(np.float64),
        bandwidth,
        sweep.power or 0.0,
        POINT_OVER_BANDWIDTH * sweep.points * ports / bandwidth,
        corrected=config.calibration.method == "analyser",
    )
    if margin_db is None:
        return stimulus
    scene = _scene(config)
    scene.show(Arrangement(Setup.EMPTY, first.arrangement.horns), {}, None)
    usual = signal_to_noise(*(_ratios(config, scene(stimulus)) for _ in range(2)))
    return replace(stimulus, power_dbm=stimulus.power_dbm + margin_db - usual)


def _scene(config: Config) -> Scene:
    assert config.simulation
    return Scene(config, config.simulation, dict)


def _sweeps(config: Config, steps: Sequence[Step], stimulus: Stimulus) -> dict[str, Complex]:
    """Return what each of the run's files would hold."""
    scene, found = _scene(config), {}
    ports = np.array(config.analyser.ports) - 1
    for serial, step in enumerate(steps):
        scene.show(step.arrangement, axis_targets(config, step), serial)
        waves = scene(stimulus)
        found[step.file] = _ratios(config, waves)[:, : step.ports, : step.ports]
        if step.is_thru:
            waves, opposite = scene(stimulus), np.roll(ports, len(ports) // 2)
            terms = waves.incident[:, ports, opposite] / waves.scattered[:, ports, opposite]
            found |= dict(zip(step.switch_term_files, terms.T[..., None, None], strict=True))
    return found


def _ratios(config: Config, waves: Waves) -> Complex:
    """Return what the analyser reports, on the horns' ports."""
    s, ports = waves.corrected, np.array(config.analyser.ports) - 1
    if s is None:
        s = waves.scattered / np.diagonal(waves.incident, axis1=1, axis2=2)[:, None]
    return np.asarray(s[:, ports][:, :, ports])
