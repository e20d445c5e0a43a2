"""The limits that decide whether a law fits, how many poles it gets, and how far it is trusted."""

from labctl.extraction.thresholds import RIPPLE

CONSTANT_LOSS_NUMBERS = 1.25  # its price, so that a conductivity that fits as well is preferred
MIN_FREEDOM = 6  # residual cosine terms from which the level of smooth errors is judged
EXCESS_SIGNIFICANCE = 4.0  # deviations by which their power must exceed that of white noise
# The shares of a systematic error's variance that are constant, sloping and curved over the band.
SMOOTH_SHARES = (0.7, 0.2, 0.1)
MIN_POINTS = 5  # valid frequencies; with fewer, one pole leaves nothing to test it

# For laws that are fitted to S.
MIN_SD_OF_S = 1e-7  # so that exact data are not fitted to their rounding
MAX_RIPPLE = 2 * RIPPLE  # rms in S that a law may leave at any frequency
NOISE_CONFIDENCE = 0.95  # with which the residual must show less noise than was estimated
MAX_LOCAL_MISFIT = 4.0  # times the band's typical residual; a sinusoidal ripple stays under 2
LOCAL_POINTS = 5  # over which that residual is averaged
MAX_UNFITTED_SHARE = 0.2  # of the valid points, beyond which the law is dropped everywhere
MAX_RELATIVE_SD = 0.1  # of a value or of 1, for a point that only the law makes valid

# For laws that are fitted to a stored result. Much of a stated deviation is systematic and does not
# average out, so the first two are not χ² limits. An error of one deviation everywhere must pass.
MAX_RMS = 1.5  # deviations, as the rms residual over the whole band
MAX_BIAS = 3.0  # deviations, as the mean residual of any stretch of the band
STRETCHES = 40  # per band; a narrower line than this is left to the rms limit
MIN_STRETCH = 5  # points, so that noise alone seldom reaches MAX_BIAS
MIN_SD = 1e-6  # of the value or of 1, so that exact data are not fitted to their rounding
UNDETERMINED_POLE = 0.3  # its deviation over its frequency, beyond which it is called poorly fixed
