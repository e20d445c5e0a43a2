"""Conversion of scikit-rf networks, whose `params` are their measurements' keys."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from labctl.arrays import Complex, Real
from labctl.data.readers import read_data
from labctl.data.readers.header import header_lines, read_header
from labctl.data.readers.port_comments import as_commented
from labctl.data.readers.raw_sweep import RawSweep, among_ports, rising_rows
from labctl.errors import InputError
from labctl.loading.companions import companions

if TYPE_CHECKING:  # scikit-rf is slow to import, and most extractions do not need it
    from skrf import Network


def load(path: str | os.PathLike[str]) -> list["Network"]:
    """Read a data file of any format that labctl knows, as one network for each sweep in it.

    Unlike `skrf.Network(path)`, it never unpickles and never drops a row.
    """
    networks = []
    for each in read_data(companions(Path(path))):
        s = among_ports(each.s, each.places) if each.places else each.s
        name, comments = each.path.stem, header_lines(each.header)
        stated = {"polarization": each.polarization} if each.polarization else {}
        networks.append(network(each.frequency_hz, s, name, comments, {**each.variation, **stated}))
    return networks


def network(
    frequency_hz: Real, s: Complex, name: str, comments: Sequence[str], params: Mapping[str, object]
) -> "Network":
    from skrf import Frequency, Network

    frequency = Frequency.from_f(frequency_hz, unit="Hz")
    return Network(
        frequency=frequency, s=s, name=name, comments="\n".join(comments), params=dict(params)
    )


def raw_sweep_of(given: object, number: int) -> RawSweep:
    """Return a network's S as it stands, whatever its reference impedances."""
    from skrf import Network

    if not isinstance(given, Network):
        raise InputError(f"item {number} is not a scikit-rf Network; give networks, or one path")
    label = Path(f"network {number}")
    frequency_hz, s = np.asarray(given.f, float), np.asarray(given.s, complex)
    if not (len(s) and np.isfinite(s).all() and np.isfinite(frequency_hz).all()):
        raise InputError(f"{label}: is empty, or holds NaN; remove those frequencies")
    rows = rising_rows(label, frequency_hz, s)
    comments = (given.comments or "").splitlines()
    sweep = RawSweep(label, frequency_hz[rows], s[rows], header=read_header(comments))
    # The caller may have reordered the ports that the comments list, but not changed their mode.
    return replace(sweep, polarization=as_commented(sweep, comments).polarization)
