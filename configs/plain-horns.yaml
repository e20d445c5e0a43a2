# A plastic slab between two plain horns with no lenses, in the opening of an absorbing screen.
# Without the screen, a part of the spreading wave would pass around the sample.
format: 1

sample: {name: Acrylic, thickness: 3 mm, size: 300 mm}
model: dielectric

sweep: {start: 8.2 GHz, stop: 12.4 GHz, points: 401}
calibration: {method: trl, plate_thickness: 3 mm, line_length: 7.3 mm}
beam: {distance: 700 mm}      # 600 mm between the apertures, and 50 mm to each phase centre
uncertainty: {position: 3 um}

analyser:
  driver: keysight-pna
  resource: simulated         # TCPIP0::<host>::hislip0::INSTR
  fixed_horn: 1
  arm_horn: 2

simulation:
  bench: real
  screen: true                # false shows what a bare stand would do
  cable_flex: 0.3
  layers:
    - {thickness: 3 mm, eps: 2.6-0.02j}
