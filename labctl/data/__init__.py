"""Units, the files that users write, and datasets and results on disk."""
