"""A table of files or a run of many sweeps, extracted row by row and judged as a whole."""
