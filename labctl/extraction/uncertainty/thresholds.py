"""These are the thresholds that change a standard deviation or the flag `misfit`."""

# Noise, as the standard deviation of each real and imaginary part of S.
MIN_NOISE = 2e-12  # the rounding of a file with twelve digits
ASSUMED_NOISE = 1e-3  # −60 dB, typical of a calibrated bench; for sweeps too short to show theirs
# Times the common noise, above which an entry keeps its own. On a short sweep, the estimates of
# equal noise differ by up to about two.
NOISIER_ENTRY = 3.0
# Times the scatter along frequency. A residual below this is noise, and a larger one is misfit.
RESIDUAL_AS_NOISE = 1.5
# Times the scatter between neighbours. Distant points that scatter more than this show a sweep
# that was gated or smoothed, whose noise is then read from them.
SMOOTHED_SCATTER = 3.0
# In S. Smoothing leaves less noise than this, so more is ripple or the sample's own curvature.
MAX_SMOOTHED_NOISE = 3e-3
# Of the largest to the smallest deviation at one frequency. Its square is the normal equations'
# spread, and beyond it they lose the lighter entries to rounding.
WIDEST_RATIO = 1e3

# The chance that noise alone is taken for misfit at a point: once in six sweeps of 1601 points.
FALSE_ALARM = 1e-4
MISFIT_WINDOW = 9  # points over which a steady, smaller misfit is sought; it halves the threshold

FEW_TESTS = 2  # spare equations, up to which ripple can hide in the values
LAW_REACH = 3.0  # deviations, within which a value with ripple lies from its law
MAX_REACH = 0.75  # of 1/εz toward zero, so that its deviation grows fourfold at most

NEGATIVE_INDEX = 2.0  # deviations below zero, from which an index is reported as negative
