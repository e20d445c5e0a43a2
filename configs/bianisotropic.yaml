# All 21 parameters of a reciprocal slab, from three poses on a four-port bench.
# For real instruments, change the two `resource` lines. `labctl check` tests a config.
format: 1

sample: {name: Bianisotropic slab, thickness: 5 mm, size: 300 mm}
rough: {eps: [3, 2.5, 3.5], mu: 1.2}     # lets `labctl check` estimate the uncertainties
model: bianisotropic

sweep: {start: 8.2 GHz, stop: 12.4 GHz, points: 101, if_bandwidth: 1 kHz, power: 0 dBm}
poses:
  - {theta: 0}
  - {theta: 45, phi: 0}     # the x–z plane
  - {theta: 45, phi: 90}    # the y–z plane

calibration: {plate_thickness: 3 mm, line_length: 7.3 mm, wire_grid: true}
beam: {waist: 45 mm}        # the radius at which the field on the sample falls to 1/e
uncertainty: {position: 0.1 mm, angle: 0.01}    # standard deviations; add thickness for a real sample

analyser:
  driver: keysight-pna
  resource: simulated       # TCPIP0::<host>::hislip0::INSTR
  fixed_horn: {te: 1, tm: 2}
  arm_horn: {te: 3, tm: 4}

controllers:
  stage:
    driver: newport-esp301
    resource: simulated     # ASRL3::INSTR, which is COM3

axes:                       # degrees
  turntable: {controller: stage, axis: 1, limits: [-75, 75], home: true}
  roll: {controller: stage, axis: 2, limits: [-180, 180], home: true}
  arm: {controller: stage, axis: 3, limits: [-150, 150], home: true}
horn_clearance: 30          # the smallest angle between the horns

simulation:                 # read only by simulated instruments
  bench: real               # with the echoes and the leakage that calibration cannot remove
  cable_flex: 0.3           # degrees, at each move of the arm
  seed: 1
  time_scale: 0.01          # 1 takes as long as a real bench
  layers:
    - thickness: 5 mm
      eps: [3.1-0.12j, 2.4-0.08j, 3.6-0.15j]
      mu: [1.3-0.06j, 1.1-0.05j, 1.2-0.07j]
      eps_xy: 0.3
      eps_xz: -0.25
      mu_yz_sym: 0.15
      kappa_xx: 0.2
      kappa_yy: -0.12
      kappa_zy: 0.25
