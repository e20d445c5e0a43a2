"""The limits on what a file may hold or ask for. Each lies well above real use."""

MAX_BYTES = 256 * 2**20  # of a data file, or of a stored result's table
MAX_JSON_BYTES = 64 * 2**20  # of run.json or summary.json
MAX_YAML_BYTES = 4 * 2**20
MAX_YAML_VALUES = 200_000  # after aliases are expanded
MAX_YAML_DEPTH = 20
MAX_LINE_LENGTH = 2**20  # characters

MAX_POINTS = 200_001  # frequencies in one sweep
MAX_POSES = 10_000  # also the measurements of a dataset
MAX_OPEN_VALUES = 100  # the values of one stack that are not exact
MAX_FITTED_VALUES = 30  # those of them that the model layers fits at once
MAX_VARIANTS = 10_001  # the stacks that ranges with steps stand for
MAX_VARIATION_ROWS = 1_000_000  # those stacks × poses × points
MAX_CHOICES = 24  # the values that a design chooses
MAX_TRL_LINES = 20
MAX_TABLE_CELLS = 8_000_000
MAX_BLOCK_VALUES = 10 * MAX_POINTS  # in one block of a CITI file, over all its variables
MAX_TICRA_ROWS = 500_000
MAX_POSE_POINTS = 4_000_000  # poses × points; as 4×4 complex matrices they fill a gigabyte
MAX_LAYER_POINTS = 10_000_000  # with six dispersive laws in each layer, they fill a gigabyte
# Each of these three is about a minute's work, or less.
MAX_TERM_POINTS = 100_000_000  # the causal terms of all laws × points
MAX_LAYER_POSES = 1_000_000
MAX_LAYER_POSE_POINTS = 400_000_000


def require_size(poses: int, points: int) -> None:
    """Raise `ValueError` if so many sweeps of so many points would not fit in memory."""
    if poses * points > MAX_POSE_POINTS:
        raise ValueError(
            f"{poses:,} poses of {points:,} points are too many to hold; use fewer poses or "
            f"points, so that their product is at most {MAX_POSE_POINTS:,}"
        )
