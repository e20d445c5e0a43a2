"""The numbers that decide a flag or a deviation of a fit, each with its unit and its reason.

Limits on work, such as numbers of iterations, stand beside the code that they limit.
"""

# The score of an explanation is in units of χ², and docs/methods.md gives its formula. These
# numbers were tuned on seeds below 6000 of the survey, with the real data of docs/accuracy.md in
# view.
# An rms error in S, up to which a misfit is the ordinary ripple of a calibration.
RIPPLE = 0.02
# Errors in S. Noise is taken to lie between these, since a coarse grid hides its true size.
NOISE_RANGE = 1e-4, 2e-3
# The independent observations that a smooth error is worth: above the ripple, and at any size.
SMOOTH_COUNT, FINE_COUNT = 8.0, 2.5
# The share of its χ² that counts where there is no ripple. The rest allows for poor starts.
WHITE_SHARE = 0.3
# An error in S that a few steps of the fit may leave, even of exact data.
CONVERGED = 1e-5
# What each real number of a law or a description costs. It is about 2·ln(range/precision).
PRICE = 8.0
# A constant ε or μ pays that price for each of these that it lies below, as it is not causal.
LOW_VALUES = 0.95, 0.6
# What a model gains by leaving only noise, which shows that the others' misfit is no ripple.
COMPLETE = 48.0
# An rms error in S that counts as noise for that gain. A slab solved in HFSS has half of it.
MESH_ERROR = 5e-4
# What gain costs, as a count of observations. It is more than a misfit of the same size.
GAIN_COUNT = 12.0
# What a large index or a strong dispersion costs, for a prior that is even in their logarithms.
SIZE_COUNT = 2.0
# A lead of three deviations decides.
DECISIVE = 9.0
# The further a material is from a passive constant, the less exact its score is. A branch must then
# lead by this share of what that adds to its score, up to the second number. The measured wood was
# in view when they were set.
LEAD_SHARE, MAX_LEAD = 0.6, 21.0

# In deviations of noise. Below it, the phase of a transmission is uncertain by over 0.2 rad.
MIN_TRANSMISSION_SNR = 5.0
# A pass band that never reaches this many times that floor, and fills less than this share of the
# sweep, is too faint and too brief to show a branch. Both were tuned on random resonant slabs.
CLEAR_OVER_FLOOR, MIN_PASSBAND_SHARE = 4, 0.1

# An rms residual in S. A good calibration leaves this much, so less is not worth a flag.
NOTABLE_RESIDUAL = 1e-3
# An rms difference in S between poses. The full-wave split rings show this from their resonance up.
NOTABLE_DISAGREEMENT = 2e-3
# An rms residual in S that is five times the worst ripple of a working bench.
GROSS_RESIDUAL = 0.1
# A difference in S between a forward and a reverse entry. A good calibration leaves a few 0.001.
NOTABLE_IMBALANCE = 0.01

# A deviation over max(1, |value|). Beyond it, a linear propagation of errors means little.
MAX_RELATIVE_SD = 0.2
# The relative error of a parameter for a unit error of S, at which finite differences fail.
MAX_AMPLIFICATION = 1e6
# A parameter's size over max(1, |n²|), beyond which it has run away, as εz does where 1/εz is 0.
MAX_OVER_INDEX = 1e3
# A parameter's size, far above copper's ε. S no longer pulls such a value back.
RUNAWAY = 1e12

# In deviations. Noise alone passes it at 3 points in 100,000.
SIGNIFICANT = 4
# A line just outside the band bends x′ by up to this many times the loss that it leaves inside.
UNSEEN_LOSS = 5
# A spike leaps this many times the usual bend of its curve. It was set on measured Rexolite.
SPIKE_OVER_BENDS = 20

# Differences over max(1, |value|). A rival within the first gives the same value. One within the
# second widens the deviation to reach it, and one beyond that makes the value invalid.
SAME_VALUE, NEAR_VALUE = 0.002, 0.1
# In S, at the median of the band and at one point. The W-band kit's poor reflection is off by up
# to 0.34 and 0.51, and that of a sample which is not what the model says by more.
MAX_REFLECTION_ERROR = 0.42, 0.65
# In S, of a reflection's median over the most that the fitted slab gives. That kit has up to 0.08.
MAX_EXCESS_REFLECTION = 0.15
# A share of the band. A resonance that the model lacks spoils more of it.
GLITCH_SHARE = 0.05
# In S. Up to this, a residual is shared evenly between reflection and transmission.
WORKING_BENCH = 3e-3
# Times the deviation of transmission, from which that of reflection counts as outweighed.
OUTWEIGHED = 1.5
# The spare equations that the errors of a usual bench are worth, beside those of a residual.
USUAL_BENCH_TESTS = 1.5
# An rms change in S, below which another pass of the gate would change little.
SETTLED_GATE = 5e-3
# A share of the band. Gain over more of it is a systematic error, and not a resonance's.
GAIN_SHARE = 0.1
# A share of the band. A fall against Foster's theorem over more of it is no resonance's.
ODD_SHARE = 0.3
# Of an ε or a μ. The reflection of a working bench is off by 1 %, which moves μ by as much.
NEAR_ONE = 0.01
# No sample that lets several turns of phase through, and reflects little, has this group index.
MAX_GROUP_INDEX = 15.0
# In metres. A holder is seldom further than this from its stated length.
MAX_LENGTH_ERROR = 1e-3
# A share of the broad wall. Guides of one band differ by this much between standards.
MAX_WIDTH_ERROR = 0.02
# In radians. A larger step of phase or attenuation between two points may hide a whole turn.
MAX_PHASE_STEP = 2.0
# A share of the band. A rival branch that differs over less of it has no law of its own.
MIN_RIVAL_SHARE = 0.15
# The natural logarithm of a ratio. An estimate of εμ is rough, but a branch further off is not it.
NEAR_ESTIMATE = 0.3

# Noise, as the standard deviation of each real and imaginary part of S.
MIN_NOISE = 2e-12  # the rounding of a file with twelve digits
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

NEGATIVE_INDEX = 2.0  # deviations below zero, from which an index is reported as negative

# The correction for what the horns see has settled when it would next change by less than both.
SETTLED_CORRECTION = 0.1  # deviations of S, which adds 0.5 % to the error in quadrature
SETTLED_IN_S = 1e-6  # for exact data; the beam's quadrature is no better than this
# A pass that leaves more than this of the last change shows that the plane wave's sensitivity is
# off by as much, so that point is fitted to what the horns see directly.
SLOW_SETTLING = 0.3
