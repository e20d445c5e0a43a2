"""The numbers that decide a calibration's refusals, flags and deviations.

Amplitudes are in units of S unless another unit is given. A cell is 1/bandwidth, the finest time
that a sweep resolves. "Chosen" marks a judgement that was checked on the model bench of the tests.
"""

import math

# Refusals of standards
MAX_BLOCKED_TRANSMISSION = 0.3  # of the thru's; a plate passes far less, and an empty holder 1
MIN_PLATE_CHANGE = 0.03  # of the empty view; drift changes it by less, and a plate by far more
MIN_GRID_CONTRAST = 0.3  # between a grid's two transmissions; an ideal grid has 1
MAX_GRID_ROLL_RATIO = 2.0  # of the rolled grid's cross-polarized power to that expected of it
MIN_LINE_CHANGE = 0.01  # of the 1 − cos(phase) expected of a line; less is an unmoved horn
MAX_LINE_MISFIT = 0.1  # mean square error of a line's cos(phase); a random phase gives 1
MAX_LINE_RATIO = 1.3  # of a line's phase to that expected; beyond it TRL may take a wrong root
MIN_PLATE_DELAY_CELLS = 4  # the window's main lobe, inside which no gate separates anything
MIN_EMPTY_TRANSMISSION = 0.7  # of an empty holder; a line that loses half its power is not empty
MAX_EMPTY_PHASE = 0.1  # radians rms about a straight line; a mismatch of −10 dB gives so much
MAX_PLANE_GAP = 0.05  # m between a vendor's two planes; its thru is at most a thick plate long
MAX_HORN_LEAKAGE = 0.3  # −10 dB of cross-polarization; a usable horn has −20 dB or less

# Slips that are named while a run is measured, relative to the thru's transmission
MAX_CROSSED_TRANSMISSION = 0.2  # between the 0.06 of two horns' leakage and a rolled grid's 0.5
MIN_SEEN_REFLECTION = 1e-3  # a plastic film of 1/5000 wavelength reflects this much
MIN_SEEN_TRANSMISSION = 3e-3  # a smaller change may be drift alone
MAX_SLIP_DRIFT = 0.1  # 6° of a cable's phase; a larger change is something in the holder

# Flags
MIN_LINE_DEGREES = 10  # from 0° and 180°; TRL's errors grow as 1/sin, here to 5.8 times
MIN_LINE_SINE = math.sin(math.radians(MIN_LINE_DEGREES))
MAX_LINE_INDEX_ERROR = 0.05  # relative; a horn that is moved by hand errs by about 0.01
MAX_DRIFT = 0.005  # chosen: it moves the ε of a thin slab by about 0.5 %
FEW_REPEATS = 2  # more show the rate of drift, which is then judged between neighbouring ones
MAX_STATED_DRIFT_EXCESS = 3  # standard deviations, where the user has stated drift or flex
# The first is chosen as for drift. The second holds where the sample's own gate can remove most of
# it; lenses and rooms give up to 0.015.
MAX_GATE_ERROR = 0.005, 0.02
MAX_ABSORBER_REFLECTION = 10 ** (-30 / 20)  # which then is the calibration's directivity
MAX_PLATE_PHASE = 0.02  # radians of reflection, which is 0.1 mm of thickness at 10 GHz
MAX_PLATE_TRACKING = 0.1  # radians; so much of the plate's reflection may come from its edge
MIN_SWITCH_ASYMMETRY = 1e-3  # between forward and reverse; noise alone gives less
MAX_MISSING_SWITCH_EFFECT = 3e-3  # terms of −22 dB give 0.01 to 0.05, and a corrected analyser none
MIN_SWITCH_WORSENING = 2.0  # times the asymmetry that the sweeps have with other terms or none

# Deviations
ASSUMED_ABSORBER = 0.01  # −40 dB, a good pyramidal absorber, where no gate can measure it
SHARP_GATE = 0.003  # a gate with a smaller deviation can measure an absorber of −40 dB
MIN_PLATE_PHASE = 0.003  # radians; so much comes from the reseating of things moved by hand
DRIFTING_DIRECTIVITY = 0.1  # a horn of −20 dB: drift moves this much of S even where S is zero
LEFT_OF_SWITCH_TERMS = 0.01  # by the estimate of terms near −22 dB, on the model bench
PROMPT_SHARE = 0.15  # of the errors of switch terms and of GRL's gate, on the simulated benches
MIN_LEAKAGE_COHERENCE = 0.5  # between neighbouring points; noise has 0, and true leakage 1
MIN_PLATE_SINE = 0.2  # of a plate's phase thickness, below which it shows no error of a gate
MAX_CROSS_POLARIZED_ECHO = 0.05  # of an echo; a horn's leakage of −30 dB, met twice
SMOOTHING_POINTS = 21  # keeps noise, which is counted elsewhere, out of a systematic error
LEAST_FLEX = math.radians(0.1)  # of cables that are bent; two repeats may agree by chance
MAX_FLEX_WIDENING = 2.2  # Student's t for two repeats; that for one, 6.5, would drown every result
MAX_STATED_FLEX_EXCESS = 2.0  # the rms of two draws exceeds twice their deviation 2 times in 100
ORDINARY_TRANSMISSION = 0.2  # an error that is stated in S shrinks with a weaker transmission
LEFT_OF_LEAKAGE = 0.1  # chosen: a sample's edges and seat are not quite those of the plate
ASSUMED_LEAKAGE = 2e-3  # chosen: −54 dB past the holder, where no sweep measured it
GRID_MODEL_ERROR = 0.002  # relative; a grid that is 10 µm off the plate's plane, at 10 GHz

# Smooth errors that no gate removes, on a bench that shows echoes. They were chosen on simulated
# benches whose horns and lenses scatter into many modes.
TRACKING = 0.01  # of a reflection
TRACKING_AFTER_PLATE = 0.003  # where the plate's own reflection has been divided out
DIRECTIVITY = 1e-3
CROSSED_DIRECTIVITY = 2e-3  # in a cross-polarized entry, to which a lean of 0.2° adds as much
LEAST_LEAKAGE = 1e-3  # times 1 − T
UNMEASURED_LEAKAGE, SPREAD_LEAKAGE = 3e-3, 0.02  # the second is for plain horns
LEAKAGE_BY_OUTLINE = 1 / 3  # of what passes the plate, as the sample's outline is not the same
MAX_PLATE_LEAKAGE = 10 ** (-35 / 20)  # above it, an outline that is 4 mm off moves ε by over 0.5 %

# Gates
USUAL_PERIOD = 40e-9  # s; 1/step must exceed the plate's delay, which is 15 to 30 ns with cables
NEAREST_HORN = 1e-9  # s, there and back; what arrives sooner is from the sample or its stand
MIN_GATE_CELLS = 2.5  # on each side; a shorter gate cuts into the window's main lobe
LOBE_CELLS = 1, 6  # from which ringing must fall; the second is for lines that are known to ring
MIN_ECHO_CELLS = 3.5  # after the sample's own wave; the window merges an earlier echo with it
CLEAR_CELLS = 6  # between two arrivals that a gate separates up to the band's edges
MIN_KEPT_POWER = 1e-4  # of the peak: the window hides ringing near the band's edges
MIN_PEAK_OVER_FLOOR = 30  # in power; noise reaches it with a chance of exp(−30)
MIN_ECHO = 2e-4  # a weaker echo is under a usual sweep's noise
LARGEST_ECHO = 0.1  # of a usual bench, whose horns reflect −20 dB
MIN_ECHO_POWER = 1e-6  # of the main arrival's; the window's side lobes are a quarter of it
MIN_ECHO_RISE = 4  # in power, over the lowest level between it and the sample's own wave
NOTABLE_ECHO_POWER = 0.003  # of the strongest echo's; a weaker one does not shorten the gate
RINGING_FALL = 8  # the power of the time by which ringing is taken to fall behind an echo
# In power, over the median along frequency. A sum of echoes seldom reaches the first, and hardly
# ever the second.
LINE_OVER_ECHOES = 8, 25
TURNS_IN_LINE = 1.5, 2.5  # of phase over its width; one line has under one, and two have more
FALSE_ECHO = 1e-8  # the chance that noise is taken for an echo at one delay
FAINT_ECHOES = 0.7  # of the noise; less comes from the mere reseating of the standards
GATED_NOISE = 2e-3  # more noise is a larger error than a usual bench leaves, and is gated too
USUAL_ECHO = 4e-9  # s, from a horn 0.6 m away; the gate of such noise ends before it
MIN_FILLED_BAND = 0.5  # the mean power squared over its mean square; many echoes give about 0.7
LINES_IN_BAND = 40  # a line is sought over one part in this many of the band
MIN_HORN_ECHO_POWER = 1e-3  # of the plate's echo; anything stronger in the empty view is notable
MAX_GUESSED_ECHO = 0.3  # a horn of −10 dB, where the sweep cannot show its echo
