# A map of a panel on two linear axes.
# The panel goes in once, and the axes take it out of the beam for a reference after each row.
# For a finer map, write "by 50 mm" and reference_every: 13.
format: 1

sample: {name: Radome panel, thickness: 3 mm, size: 700 mm}
model: dielectric
series:
  x: 0 to 600 mm by 150 mm
  y: 0 to 600 mm by 150 mm
  reference_every: 5
  empty_at: {x: -400 mm}      # here the beam passes beside the panel and its frame
report_at: [27 to 39 GHz]
limits:
  - {quantity: dk, min: 3.5, max: 3.8, of: mean}

sweep: {start: 26.5 GHz, stop: 40 GHz, points: 401}
calibration: {method: grl, plate_thickness: 2 mm}
beam: {waist: 20 mm}

analyser:
  driver: keysight-pna
  resource: simulated         # TCPIP0::<host>::hislip0::INSTR
  fixed_horn: 1
  arm_horn: 2

controllers:
  frame:
    driver: newport-esp301
    resource: simulated       # ASRL3::INSTR, which is COM3

axes:                         # where the beam meets the panel
  x: {controller: frame, axis: 1, limits: [-410 mm, 610 mm], home: true, speed: 25}
  y: {controller: frame, axis: 2, limits: [-10 mm, 610 mm], home: true, speed: 25}

simulation:
  bench: real
  layers:
    - {thickness: 3 mm, eps: 3.66-0.015j}
  changes:
    - {eps: 0.03, along: x, per: 600 mm}                        # more glass towards one edge
    - {eps: -0.12-0.02j, at: [450 mm, 150 mm], radius: 50 mm}   # a porous, damp spot
