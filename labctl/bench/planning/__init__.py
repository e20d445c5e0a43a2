"""From a config to every sweep in order, and the time that they take. Nothing here moves."""
