"""A run: carrying out its plan, keeping its folder, resuming it, and giving its result."""
