"""The numbers that decide the refusals, doubts and deviations of corrected sweeps.

Those of the calibrations themselves are in `calibration.thresholds`.
"""

HORN_LEAKAGE = 0.03  # in S: −30 dB, a usual horn's cross-polarization, where no grid measured it
HORN_TWIST = 0.3  # degrees; the standard deviation of a horn's seat after it is turned by hand
MAX_NORMAL_DEGREES = 10  # within this θ, a sample's reflection returns to the horn that sent it
# Degrees, where no repeat shows it. The first is for good cables that lie still in a room of even
# temperature, and the second for a usual bench.
TYPICAL_DRIFT = 0.1, 0.3
LEAST_DRIFT = 0.05  # degrees; on a real bench, a repeat may agree with the first sweep by chance
# Of a reference's change. So much is left if the sweep may lie anywhere between it and its repeat.
LEFT_OF_DRIFT = 0.3
UNEVEN_DRIFT = 0.25  # of its phase: what it has in gain, and differs by over ports and frequency
USUAL_WAIST_ERROR = 0.15  # relative; a real beam is not quite Gaussian, nor round
USUAL_WAVEFRONT_ERROR = 0.4  # radians; a plain horn's own pattern turns σ² by k0·w²/D
REPEAT_POINTS = 41  # over which the spread of repeats is pooled; two sweeps then give it to 8 %
MIN_FACE_MATCH = 3  # times by which S22 must be nearer to S11 as it stands, to stay where it is

PLAUSIBLE_WAVELENGTHS = (1e-6, 1e3)  # of a sample's thickness; beyond them a unit has slipped
MAX_SHEET_WAVELENGTHS = 0.02  # 7° of phase in air, which a sheet of no thickness cannot hold
MAX_HOLDER_ERROR = 0.1, 1e-3  # relative, plus metres; more is another holder, not a tolerance

# TE against TM, for horns that may not have been turned. Amplitudes are in units of S.
MIN_POLARIZATION_CONTRAST = 0.01  # expected between the two; less may be lost in a bench's errors
REPEATABILITY = 1e-3  # of one sample between two calibrations
MAX_ALIKE_SHARE = 0.05  # of that contrast; chosen well below what random slabs show
RESEATING_DEGREES = -2.0, 2.0  # of phase, that cables and seats may put between two settings

# An oblique file against its stated geometry. Powers are shares of the incident power.
MAX_UNSEEN_REFLECTION = 1e-3  # a matched horn at an angle gets back less than −30 dB
MAX_UNSEEN_SHARE = 0.02  # of the power that is not transmitted
MIN_SLAB_REFLECTION = 0.01  # a calibrated horn at an angle never gets back −20 dB
MAX_POWER_IMBALANCE = 0.1  # of the reflected power, where R and T sum to 1 as a lossless slab's do
MIN_TRANSPOSE_RATIO = 5  # by which the reverse sweep must be nearer to one kind than to the other
MIN_TRANSPOSE_DIFFERENCE = 0.01  # of the transmission; a smaller difference may be a bench error
