"""The mathematics of calibration, which imports nothing else of labctl.

A sweep is an array `[frequency, receiving port, driving port]`, with the ports of `ports`. Every
method is a `method.Calibration`, and turns a raw sweep into S with both planes on the reference
plane. `labctl.correction` reads the files and moves the planes to the sample's faces.
docs/derivations.md derives the formulas that are our own.
"""
