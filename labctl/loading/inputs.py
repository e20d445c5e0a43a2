"""A dataset from what the user named: a data file, a dataset or a folder."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from labctl.data.files import find_file
from labctl.data.readers import TOUCHSTONE_SUFFIX
from labctl.data.schemas.dataset import DATASET_FILE, Dataset, MeasurementSpec
from labctl.data.schemas.documents import validated, with_value
from labctl.errors import InputError
from labctl.loading.companions import companions
from labctl.loading.networks import raw_sweep_of
from labctl.loading.sources import Sources

if TYPE_CHECKING:
    from skrf import Network

_DATASET_SUFFIXES = (".yaml", ".yml")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".tab", ".cti", ".citi", ".tep", ".mdf", ".mdif")
_HIDDEN = (".", "~$")  # such as the companions that macOS adds, and the locks of Office
_OF_A_MEASUREMENT = (
    MeasurementSpec.model_fields.keys() - Dataset.model_fields.keys() - {"thickness"}
)


def separate_inputs(paths: Iterable[Path]) -> list[Path]:
    """Return one path for each sample. A folder with no dataset stands for its data files."""
    found: dict[Path, Path] = {}
    for path in paths:
        for each in _inside(path) if _is_plain_folder(path) else [path]:
            found.setdefault(companions(each)[0].absolute(), each)
    return list(found.values())


def dataset_for(path: Path, given: Mapping[str, object]) -> tuple[Path, Dataset]:
    """Return the file that a dataset comes from, and the dataset with the `given` keys set."""
    if _is_plain_folder(path):
        path, *others = separate_inputs([path])
        if others:
            raise InputError(
                f"{path.parent}: holds several samples and no {DATASET_FILE}; name one"
            )
    if path.is_dir():
        path = find_file(path, DATASET_FILE)
    keys, own = _sorted_keys(given)
    if path.suffix.lower() not in _DATASET_SUFFIXES:
        files = [each.name for each in companions(path)]
        return path, _built(str(path), path.stem, [{"file": files, **own}], keys)
    if own:
        raise InputError(f"{path}: {next(iter(own))} belongs to a measurement; state it there")
    dataset = Dataset.load(path, keys)
    if "sample.thickness" in keys and all(each.thickness for each in dataset.measurements):
        raise InputError(f"{path}: each measurement has its own thickness; change it there")
    return path, dataset


def dataset_of(
    networks: Sequence["Network"], given: Mapping[str, object]
) -> tuple[Dataset, Sources]:
    """Return a dataset of networks, each with the measurement's keys that its `params` hold."""
    keys, own = _sorted_keys(given)
    at_hand = {f"network {i}": raw_sweep_of(each, i) for i, each in enumerate(networks, start=1)}
    measurements = [
        {k: x for k, x in (each.params or {}).items() if k in MeasurementSpec.model_fields}
        | own
        | {"file": name}
        for name, each in zip(at_hand, networks, strict=True)
    ]
    name = networks[0].name if len(networks) == 1 else None
    return _built("networks", name or "", measurements, keys), Sources(Path(), at_hand)


def _sorted_keys(given: Mapping[str, object]) -> tuple[dict[str, object], dict[str, object]]:
    """Sort the keys into those of the dataset and those of a measurement."""
    keys = {key.lower(): value for key, value in given.items()}
    if "thickness" in keys:
        keys["sample.thickness"] = keys.pop("thickness")
    return keys, {key: keys.pop(key) for key in _OF_A_MEASUREMENT if key in keys}


def _built(source: str, name: str, measurements: object, keys: dict[str, object]) -> Dataset:
    content: object = {"sample": {"name": name}, "measurements": measurements}
    for dotted, value in keys.items():
        content = with_value(content, dotted.split("."), value)
    return validated(Dataset, content, source)


def _is_plain_folder(path: Path) -> bool:
    return path.is_dir() and not find_file(path, DATASET_FILE).is_file()


def _inside(folder: Path) -> list[Path]:
    """Return a folder's runs or datasets or, if it has none, its data files."""
    try:
        entries = sorted(x for x in folder.iterdir() if not x.name.startswith(_HIDDEN))
        datasets = [
            x
            for x in entries
            if x.suffix.lower() in _DATASET_SUFFIXES or (x / DATASET_FILE).is_file()
        ]
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror})") from None
    files = [
        x
        for x in entries
        if TOUCHSTONE_SUFFIX.fullmatch(x.suffix) or x.suffix.lower() in _TABLE_SUFFIXES
    ]
    if not datasets and not files:
        raise InputError(f"{folder}: holds no {DATASET_FILE} and no data file; name a file")
    return datasets or files
