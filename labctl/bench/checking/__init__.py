"""What `labctl check` does: it tries the instruments, and rehearses the run on a model."""
