"""These are the thresholds that decide what is found of the sample's place and of the beam."""

# The sample's position.
ALIKE_REFLECTIONS = 0.1  # of their power: the most by which a symmetric slab's two faces differ
WORTHWHILE_SHIFT = 0.8  # of that difference: a shift that leaves more only fits the noise
SIGNIFICANT_SHIFT = 2.0  # deviations, from which a shift is carried to its mounting's other sweeps

# The correction for what the horns see has settled when it would next change by less than both.
SETTLED_CORRECTION = 0.1  # deviations of S, which adds 0.5 % to the error in quadrature
SETTLED_IN_S = 1e-6  # for exact data; the beam's quadrature is no better than this
# A pass that leaves more than this of the last change shows that the plane wave's sensitivity is
# off by as much, so that point is fitted to what the horns see directly.
SLOW_SETTLING = 0.3

# A fit of one of these is refused beyond this deviation, where a ruler or a datasheet does better.
LOOSEST_THICKNESS = 0.1  # of the thickness
LOOSEST_WAIST = 0.2  # of the waist
LOOSEST_AXES = 15.0  # degrees
FINEST_WAIST = 0.005  # of the waist, as the quadrature gives the beam's effect to about 1 %

# The axes are sought unasked only for a misfit above a good calibration's.
NOTABLE_RESIDUAL = 1e-3  # rms in S
NOTABLE_CROSS_POLARIZATION = 0.01  # rms in S, above what a wire-grid calibration leaves
ALIGNED_AXES = 0.05  # degrees, below which a turn changes no entry by more than 1e-3

# The turntable's zero.
SIGNIFICANT_ZERO = 3.0  # deviations, from which it is taken although nobody stated it uncertain
LOOSEST_ZERO = 0.3  # degrees of deviation; the peak of the plate's reflection finds it as well
LARGEST_ZERO = 2.0  # degrees; a larger one is more likely a wrong model, and stays a misfit
# The zero is found only from what errors of these sizes cannot mimic, where none is stated.
TYPICAL_THICKNESS = 2e-5  # m, as a micrometer measures a slab
TYPICAL_POSITION = 5e-5  # m
TYPICAL_ANGLE = 0.1  # degrees, of the arm and of the sample's tilt
TYPICAL_WAIST = 0.05  # of the waist

NOTABLE_SPILL = 1e-4  # of the power (−40 dB); ten times that errs by all of PTFE's loss tangent
