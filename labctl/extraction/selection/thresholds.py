"""The thresholds that decide what is found of the sample's place and of the beam."""

ALIKE_REFLECTIONS = 0.1  # of their power: the most by which a symmetric slab's two faces differ
WORTHWHILE_SHIFT = 0.8  # of that difference: a shift that leaves more only fits the noise
NOTABLE_SHIFT = 2.0  # deviations, from which a shift gets a note
NARROWED = 0.5  # of a stated deviation: below it, the data's own value of a dimension is reported
CONFOUNDED = 0.9  # a correlation, at which two unknowns cause four fifths of each other's variance

# A fit of one of these is refused beyond this deviation, where a ruler or a datasheet does better.
LOOSEST_THICKNESS = 0.1  # of the thickness
LOOSEST_WAIST = 0.2  # of the waist
LOOSEST_AXES = 15.0  # degrees
FINEST_WAIST = 0.005  # of the waist, as the quadrature gives the beam's effect to about 1 %
USUAL_GUESS = 0.1  # the share by which a thickness that is to be fitted is usually stated wrongly
FURTHEST_THICKNESS = 3.0  # times the stated one, or its inverse

# The axes are sought unasked only beyond these.
NOTABLE_CROSS_POLARIZATION = 0.01  # rms in S, above what a wire-grid calibration leaves
ALIGNED_AXES = 0.05  # degrees, below which a turn changes no entry by more than 1e-3

# The turntable's zero.
SIGNIFICANT_ZERO = 3.0  # deviations, from which it is taken although nobody stated it uncertain
LOOSEST_ZERO = 0.3  # degrees of deviation; the peak of the plate's reflection finds it as well
LARGEST_ZERO = 2.0  # degrees; a larger one is more likely a wrong model, and stays a misfit
SMALLEST_ZERO = 1e-3  # degrees; less is the rounding of exact data
# The zero and the waist are found only from what errors of these sizes cannot mimic, where none is
# stated. They are those of a micrometer and of an ordinary bench, in metres, degrees and shares.
TYPICAL = {"thickness": 2e-5, "position": 5e-5, "angle": 0.1, "tilt": 0.1, "waist": 0.05}
# In metres. With a thickness to be found, an unmeasured holder's length is doubted by this much.
TYPICAL_HOLDER = 3e-4

NOTABLE_SPILL = 1e-4  # of the power (−40 dB); ten times that errs by all of PTFE's loss tangent
