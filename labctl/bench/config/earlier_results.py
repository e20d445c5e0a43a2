"""The earlier results that a config's layers name, and the copies of them that a run keeps."""

import hashlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from labctl.data.files import find_file, read_text, write_text
from labctl.data.limits import MAX_BYTES

COPIES_FOLDER = "earlier_results"
_FILES = ("parameters.csv", "summary.json")  # all that a layer reads of a result
_WITH_LAYERS = ("stack", "layers", "rough", "simulation")

Content = dict[str, Any]


def with_absolute_paths(content: Content, folder: Path) -> Content:
    """Return a config with each result's path, which starts at `folder`, made absolute."""

    def absolute(name: str) -> str:
        path = find_file(folder, name.replace("\\", "/")).resolve()
        return str(path.parent if path.name in _FILES else path)

    return _in_layers(content, absolute)


def copy_results(content: Content, run: Path) -> dict[str, str]:
    """Copy each result that a config names into a run's folder.

    Returns the path of each copy within the run, by the absolute path of its original.
    """
    copies: dict[str, str] = {}

    def copy(original: str) -> str:
        if original not in copies:
            copies[original] = f"{COPIES_FOLDER}/{fingerprint(original)}"
            for name in _FILES:
                text = read_text(Path(original) / name, MAX_BYTES)
                write_text(run / copies[original] / name, text)
        return original

    _in_layers(content, copy)
    return copies


def naming_copies(content: Content, copies: Mapping[str, str]) -> Content:
    """Return a config or a dataset that names the copies in place of their originals."""
    return _in_layers(content, copies.__getitem__)


def by_fingerprint(content: Content) -> Content:
    """Return a config in which a result and a copy of it compare as equal."""
    return _in_layers(content, fingerprint)


def fingerprint(result: str) -> str:
    """Return a short name for the result in a folder, which depends only on its values."""
    return hashlib.sha256(read_text(Path(result) / _FILES[0], MAX_BYTES).encode()).hexdigest()[:10]


def _in_layers(content: Content, rename: Callable[[str], str]) -> Content:
    def renamed(value: Any, key: str = "") -> Any:
        if isinstance(value, list | tuple):
            return [renamed(each) for each in value]
        if isinstance(value, dict):
            return {name: renamed(each, name) for name, each in value.items()}
        return (
            rename(value) if key.strip().lower() == "result" and isinstance(value, str) else value
        )

    return {
        key: renamed(value) if key.strip().lower() in _WITH_LAYERS else value
        for key, value in content.items()
    }
