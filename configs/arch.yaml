# An absorber on the plate of an arch, whose two horns stand 10° to each side of the normal.
# Nothing moves. The result is the reflection loss against the bare plate.
format: 1

sample: {name: Absorber, thickness: 1.6 mm, size: 600 mm}
stack: {backing: metal}
model: none

sweep: {start: 2 GHz, stop: 18 GHz, points: 401}
poses: [10]
polarizations: [TE]
calibration: {method: plate, plate_thickness: 3 mm}
beam: {distance: 2 m, waist: 80 mm}    # plain horns, each 1 m from the plate

analyser:
  driver: keysight-pna
  resource: simulated         # TCPIP0::<host>::hislip0::INSTR
  fixed_horn: 1
  arm_horn: 2

axes:
  turntable: {fixed: 10}      # the angle of incidence
  arm: {fixed: 160}           # 180° less the angle between the horns

simulation:
  bench: real
  layers:
    - {thickness: 1.6 mm, eps: 14-0.5j, mu: {inf: 1, debye: {delta: 3.2, f0: 4.5 GHz}}}
