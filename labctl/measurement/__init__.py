"""The forward model: from a sample and the bench's unknowns to what the horns measure.

It makes no decisions. `model.Measurement` is the way in.
"""
