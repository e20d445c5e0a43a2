"""The plots and drawings of a result, and their export as images."""
