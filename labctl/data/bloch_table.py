"""The file bloch.csv, which holds the S of both samples of a result of the model `bloch`."""

import numpy as np

from labctl.extraction.flags import valid_points
from labctl.extraction.response_tables import Columns, flag_texts
from labctl.extraction.result import Result

BLOCH_FILE = "bloch.csv"
_OF_AN_INDEX = ("ambiguous", "ill_conditioned")  # these flags say nothing against S
_ENTRIES = [f"s{i + 1}{j + 1}_{part}" for i, j in np.ndindex(4, 4) for part in ("re", "im")]
BLOCH_COLUMNS = ["frequency_hz", "valid", "theta", "phi", "thickness_m", *_ENTRIES]


def bloch_columns(result: Result) -> Columns:
    """Return a block of rows for each pose and sample, with the thinner sample first."""
    f = result.frequency_hz
    flags = {name: x for name, x in result.flags.items() if name not in _OF_AN_INDEX}
    blocks = {(x.theta, x.phi % 360, x.thickness or 0.0): x.fitted for x in result.poses}
    keys = sorted(blocks)
    s = np.concatenate([blocks[key] for key in keys]).reshape(-1, 16)
    columns = (
        np.tile(f, len(keys)),
        np.tile(valid_points(flags, len(f)), len(keys)),
        *np.repeat(keys, len(f), axis=0).T,
        *np.ascontiguousarray(s).view(float).T,
    )
    texts = np.tile(flag_texts(flags, len(f), result.is_simulated), len(keys))
    return {**dict(zip(BLOCH_COLUMNS, columns, strict=True)), "flags": texts}
