"""The geometry that a file states above its data."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from labctl.data.units import ANGLE, FREQUENCY, LENGTH, Dimension

# A name at the start of a line or of an item in a list, and then a value with its unit anywhere.
_ITEM = (
    r"(?:^|[{{;])[\s!#%\"$]*(?:{name})(?:_(?P<joined>rad|deg|mm))?"
    r"\s*(?:[\[(]\s*(?P<before>[^\s\d\])]+)\s*[\])])?[\s\"]*"
    r"[=:][\s\",;']*(?P<number>[-+]?[\d.,]{{0,30}}\d(?:e[-+]?\d+)?)[\s\",;]*?(?P<after>[a-zµμ°]+|$|(?=[;}}]))"
)
_SIMULATED = "SIMULATED"
_OF_INCIDENCE = "(?:scan|inc|incident|incidence)"
THETA, PHI = (
    rf"(?:{_OF_INCIDENCE}[_ ]?)?theta(?:[_ ]?{_OF_INCIDENCE})?|θ",
    rf"(?:{_OF_INCIDENCE}[_ ]?)?phi(?:[_ ]?{_OF_INCIDENCE})?|φ",
)


@dataclass(frozen=True)
class Header:
    """A header holds what a file's comments state, in metres, hertz and degrees."""

    thickness: float | None = None
    holder_length: float | None = None
    distance: float | None = None  # from the front plane to the sample
    cutoff_hz: float | None = None
    theta: float | None = None
    phi: float | None = None
    # Why a value above is missing though the header speaks of it, by the value's name.
    doubts: Mapping[str, str] = field(default_factory=dict, compare=False)
    is_simulated: bool = field(default=False, compare=False)  # by labctl, which marks its files


def read_header(lines: Iterable[str]) -> Header:
    """Read the comments. A value that could be read in two ways is left out, with the reason."""
    lines = list(lines)
    is_simulated = any(line.lstrip("! ").startswith(_SIMULATED) for line in lines)
    lines = [line for line in lines if "=" in line or ":" in line]
    doubts: dict[str, str] = {}

    def stated(key: str, dimension: Dimension, *names: str) -> float | None:
        """Return the value under the first of these names that the header uses."""
        for name in names if lines else ():
            pattern = re.compile(_ITEM.format(name=name), re.IGNORECASE)
            found: dict[float, str] = {}
            for match in filter(None, map(pattern.search, lines)):
                unit = match["after"] or match["before"] or match["joined"] or ""
                quoted = match[0].strip(' !#%;{"')
                if not _is_quantity(dimension, f"{re.sub('[.,]', '', match['number'])} {unit}"):
                    continue  # such as a solver's variable, whose unit is the project's
                try:
                    found.setdefault(dimension.parse(f"{match['number']} {unit}"), quoted)
                except ValueError:
                    doubts[key] = f"{quoted!r}, where a comma could be a decimal mark or not"
                    return None
            if len(found) > 1:
                doubts[key] = "both {!r} and {!r}".format(*found.values())
                return None
            if found:
                return next(iter(found))
        return None

    thickness = stated("thickness", LENGTH, "sample[ _]thickness", "thickness")
    theta = stated("theta", ANGLE, THETA)
    return Header(
        thickness if thickness and thickness > 0 else None,
        stated("holder_length", LENGTH, "(?:sample )?holder length"),
        stated("distance", LENGTH, "distance to sample"),
        stated("cutoff_hz", FREQUENCY, "(?:sample )?holder fco", "cut-?off frequency"),
        theta if theta is not None and abs(theta) < 90 else None,
        stated("phi", ANGLE, PHI),
        doubts,
        is_simulated,
    )


def _is_quantity(dimension: Dimension, text: str) -> bool:
    try:
        dimension.parse(text)
    except ValueError:
        return False
    return True


def header_lines(header: Header) -> list[str]:
    """Return the comments from which `read_header` gives this header back."""
    stated = (
        ("thickness", header.thickness, "m"),
        ("holder length", header.holder_length, "m"),
        ("distance to sample", header.distance, "m"),
        ("cut-off frequency", header.cutoff_hz, "Hz"),
        ("theta", header.theta, "deg"),
        ("phi", header.phi, "deg"),
    )
    lines = [f"{name} = {value:.12g} {unit}" for name, value, unit in stated if value is not None]
    return [_SIMULATED, *lines] if header.is_simulated else lines
