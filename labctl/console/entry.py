"""What the operator types about a sample, checked and made into a run's config."""

from collections.abc import Callable, Mapping
from pathlib import Path

from labctl.bench.config import CONFIG_FILE, Config, ConfigFile
from labctl.bench.config.hardware import SIMULATED
from labctl.console.field import Field
from labctl.console.report_entry import further_fields, further_keys, further_values
from labctl.console.setup_content import value_at
from labctl.data.schemas.given_values import converted
from labctl.data.schemas.standards import time_or_word
from labctl.data.units import LENGTH, TIME, Dimension, parse_complex
from labctl.errors import InputError
from labctl.extraction.models import AUTO, LAYERS, MODELS, NONE, model_named

_ABOUT_ONE_SAMPLE = ("estimate", "expected")
_OF_A_RUN = (
    *("sample", "model", "poses", "series", "stack", "layers"),
    *("uncertainty", "fit", "beam", "back_reflection"),
    *("operator", "fields", "limits", "report_at", *_ABOUT_ONE_SAMPLE),
)


def _amount(dimension: Dimension, may_be_zero: bool = False) -> Callable[[str], None]:
    def check(text: str) -> None:
        if text and not (0 < (size := dimension.parse(text)) < 1 or (may_be_zero and size == 0)):
            raise ValueError(f"must be above 0 and below 1 {next(iter(dimension.units))}")

    return check


NAME = Field("sample.name", "Name")
THICKNESS = Field("sample.thickness", "Thickness", _amount(LENGTH), "with its unit, like 3.2 mm")
TOLERANCE = Field(
    "uncertainty.thickness",
    "± thickness",
    _amount(LENGTH, may_be_zero=True),
    "one standard deviation",
)
MODEL = Field(
    "model",
    "Model",
    model_named,
    "Space takes the next",
    tuple(dict.fromkeys((AUTO, *MODELS, LAYERS, NONE))),
)
GATE = Field(
    "calibration.gate",
    "Gate",
    lambda text: text and time_or_word(text),
    "blank = automatic; or none",
)
SIMULATED_EPS = Field(
    "simulation.eps",
    "Simulated ε",
    lambda text: text and parse_complex(text),
    "blank keeps the config's layers",
)


def is_all_simulated(config: Config) -> bool:
    return all(each.resource == SIMULATED for each in config.instruments.values())


def sample_fields(config: Config) -> list[Field]:
    simulated = [SIMULATED_EPS] if is_all_simulated(config) else []
    return [NAME, THICKNESS, TOLERANCE, MODEL, GATE, *simulated, *further_fields(config)]


def simulated_eps(file: ConfigFile) -> str:
    """Return the simulated sample's ε as written, if that is a plain slab as thick as stated."""
    simulation = file.as_written("simulation") or {}
    layers = simulation.get("layers") or [{}]
    front, back = _known_layers(file.as_written("stack"))
    own = layers[len(front) : len(layers) - len(back)]
    (first, *others) = own if len(own) == 1 and layers == [*front, *own, *back] else layers
    if others or set(first) != {"thickness", "eps"} or not isinstance(first["eps"], str):
        return ""
    return first["eps"] if LENGTH.parse(first["thickness"]) == file.config.sample.thickness else ""


def _known_layers(stack: object) -> list[list[object]]:
    return [value_at(stack, side) or [] for side in ("front", "back")]


def needs_thickness(model: str) -> bool:
    """Return whether a model, by its name, describes a slab."""
    named = model_named(model)
    return model.lower() not in (NONE, LAYERS) and not (named and named.is_sheet)


def thickness_text(config: Config) -> str:
    return LENGTH.write(config.sample.thickness) if config.sample.thickness else ""


def values_of(file: ConfigFile) -> dict[str, str]:
    """Return the text of each of the sample's fields, by its key."""
    config = file.config
    tolerance, gate = config.uncertainty.thickness, config.calibration.gate
    return {
        NAME.key: config.sample.name,
        THICKNESS.key: thickness_text(config),
        TOLERANCE.key: LENGTH.write(tolerance) if tolerance else "",
        MODEL.key: config.model,
        GATE.key: TIME.write(gate) if isinstance(gate, float) else gate or "",
        **({SIMULATED_EPS.key: simulated_eps(file)} if is_all_simulated(config) else {}),
        **further_values(file),
    }


def entered(bench: ConfigFile, values: Mapping[str, str], reuse: Path | None) -> ConfigFile:
    """Return the bench's config with the typed values. `reuse` is the run whose standards serve."""
    further, sections = further_values(bench), further_keys(bench, values)
    overrides: dict[str, object] = {k: x or None for k, x in values.items() if k not in further}
    if (eps := overrides.pop(SIMULATED_EPS.key, None)) and values[THICKNESS.key]:
        front, back = _known_layers(sections.get("stack", bench.as_written("stack")))
        slab = {"thickness": values[THICKNESS.key], "eps": eps}
        overrides["simulation.layers"] = [*front, slab, *back]
    overrides["calibration.reuse"] = reuse.resolve() if reuse else None
    if values[NAME.key] != bench.config.sample.name:
        # Another sample's rough value could choose the wrong branch, and silently.
        overrides |= dict.fromkeys(_ABOUT_ONE_SAMPLE)
    return _on_the_same_bench(bench, sections | converted(overrides, Config))


def resumed(bench: ConfigFile, folder: Path) -> ConfigFile:
    """Return an earlier run's sample and poses, on the instruments of this console's config."""
    stored = ConfigFile.load(folder / CONFIG_FILE)
    overrides = {key: stored.as_written(key) for key in _OF_A_RUN}
    overrides[GATE.key] = values_of(stored)[GATE.key] or None
    if is_all_simulated(bench.config) and is_all_simulated(stored.config):
        overrides["simulation"] = stored.as_written("simulation")
    return _on_the_same_bench(bench, overrides | {"calibration.reuse": None})


def require_unchanged(bench: ConfigFile) -> None:
    """Refuse a config whose file has been changed since the instruments were set up."""
    if ConfigFile.load(bench.path).text != bench.text:
        raise InputError(f"{bench.path}: has been changed; open the console again to use it")


def _on_the_same_bench(bench: ConfigFile, overrides: Mapping[str, object]) -> ConfigFile:
    require_unchanged(bench)
    return ConfigFile.load(bench.path, overrides)
