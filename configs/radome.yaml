# A painted radome wall, whose layers are all found at once.
# The ranges only have to hold the true values, and docs/jobs/layers.md explains the result.
format: 1

sample: {name: Radome wall, size: 500 mm}
model: layers
layers:                       # from the front
  - {name: paint, thickness: 0.12 ± 0.01 mm, eps: 3.6-0.11j}
  - {name: skin, thickness: 0.5 to 1 mm, eps: 3 to 5}
  - {name: core, thickness: 4 to 8 mm, eps: 1 to 1.3}
  - {name: back, like: skin, thickness: 0.5 to 1 mm}     # the same material as the first skin

sweep: {start: 8 GHz, stop: 18 GHz, points: 401}
poses: [{theta: 0}, {theta: 30}, {theta: 45}, {theta: 60}]
calibration: {method: grl, plate_thickness: 3 mm}
beam: {waist: 45 mm}
uncertainty: {position: 3 um, angle: 0.05}

analyser:
  driver: copper-mountain
  resource: simulated         # TCPIP0::<host>::5025::SOCKET
  fixed_horn: 1
  arm_horn: 2

controllers:
  table:
    driver: ets-emcenter
    resource: simulated       # ASRL3::INSTR
    write_termination: LF

axes:
  turntable: {controller: table, axis: 2B, limits: [-70, 70], tolerance: 0.1, settle: 1 s}

simulation:
  bench: real
  layers:
    - {thickness: 0.125 mm, eps: 3.6-0.11j}
    - {thickness: 0.78 mm, eps: 4.2-0.06j}
    - {thickness: 6.2 mm, eps: 1.1-0.003j}
    - {thickness: 0.81 mm, eps: 4.2-0.06j}
