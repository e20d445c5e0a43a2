# A bench for labctl, written by the Setup page of its console. You may edit it by hand.
format: 1

# The first sample. The console, or --name and --thickness, give the next ones.
sample: {name: First sample, thickness: 3 mm}

# The material model. auto takes the simplest that fits; none gives only R and T.
model: auto

# The analyser's sweep. It also takes if_bandwidth, power and averages.
sweep: {start: 8.2 GHz, stop: 12.4 GHz, points: 401}

# The angles of incidence theta and of roll phi, in degrees.
poses: [0]

# The polarizations that are measured at each pose.
polarizations: [TE]

# The calibration's method and its standards.
calibration: {method: grl, plate_thickness: 2 mm}

# The analyser's driver and VISA address, and the port of each horn.
analyser:
  driver: auto
  resource: simulated
  fixed_horn: 1
  arm_horn: 2

# The motion controllers, under names that the axes use.
controllers: {}

# No axis is sent beyond its limits. A controller reads zero + sense × position.
axes: {}

# The smallest angle between the horns, in degrees.
horn_clearance: ""

# The focused beam, for which the result is corrected.
beam: {}

# What stands in the holder when the analyser is simulated.
simulation:
  bench: real
  layers:
    - {thickness: 3 mm, eps: 2.53-0.002j}
