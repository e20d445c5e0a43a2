"""The connected bench: its analyser and its axes, and what keeps them safe through a fault."""
