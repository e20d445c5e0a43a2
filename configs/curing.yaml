# A resin that cures, swept every five minutes for 100 minutes.
# The operator takes it out for a reference after every seventh sweep.
# The simulated bench does not make you wait.
format: 1

sample: {name: Epoxy, thickness: 4 mm, size: 300 mm}
model: dielectric
series: {count: 21, every: 5 min, reference_every: 7}
report_at: [27 to 39 GHz]

sweep: {start: 26.5 GHz, stop: 40 GHz, points: 601}
calibration: {method: grl, plate_thickness: 2 mm}
beam: {waist: 20 mm}

analyser:
  driver: keysight-pna
  resource: simulated         # TCPIP0::<host>::hislip0::INSTR
  fixed_horn: 1
  arm_horn: 2

simulation:
  bench: real
  layers:
    - {thickness: 4 mm, eps: 3.4-0.2j}
  changes:
    - {eps: -0.45+0.13j, time_constant: 25 min}
