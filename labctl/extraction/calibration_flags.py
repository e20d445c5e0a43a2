"""The flags that the calibration and the correction of the sweeps can raise."""

from labctl.extraction.flag import Flag

CALIBRATION_FLAGS = {
    "line_phase": Flag(
        True,
        "Every TRL line is within 10° of a whole number of half waves, where it cannot be told "
        "from the thru. Add a line of another length.",
    ),
    "line_medium": Flag(
        True,
        "The TRL lines are not lengths of the empty fixture, and S is referred to their own "
        "impedance. Check their lengths and the fixture.",
    ),
    "horn_match": Flag(
        True,
        "The calibration gives a horn that reflects more than it receives. Measure the standards "
        "again, or narrow the band.",
    ),
    "switch_terms": Flag(
        True,
        "The switch terms make the sweeps less reciprocal: they were applied twice, or are in the "
        "wrong order. The notes say which.",
    ),
    "unresolved": Flag(
        True,
        "The band cannot separate the horn's echo from the sample's, and its size is a guess. Use "
        "more points, widen the band, or move the horn further away.",
    ),
    "wrong_geometry": Flag(
        True,
        "An oblique file does not look like its stated geometry. The notes say what to change.",
    ),
    "horns_not_turned": Flag(
        True,
        "The TM sweeps are the same as the TE sweeps at an angle where they should differ. Turn "
        "both horns by 90°, and measure the TM standards and the sample again.",
    ),
    "excess_power": Flag(
        True,
        "Far more power leaves the sample than arrives, which no passive sample can do. Check the "
        "calibration, and the format that the file's header states.",
    ),
    "switch_terms_missing": Flag(
        False,
        "The sweeps show the effect of the analyser's switch, and no switch terms were given. The "
        "standard deviations include an estimate of it. Measure the switch terms, or have them "
        "estimated.",
    ),
    "echoes": Flag(
        False,
        "The time gate cannot wholly separate the horns' echoes. The standard deviations include "
        "this, and the notes say what to change.",
    ),
    "drift": Flag(
        False,
        "The empty holder changed by more than 0.5 % during the run. The standard deviations "
        "include this. Let the analyser warm up, and keep the cables still.",
    ),
    "plate_thickness": Flag(
        False,
        "The plate does not measure its stated thickness, which misplaces the reference plane. "
        "The standard deviations include this, and the notes give the thickness found. Measure "
        "the plate, and check that it lies flat.",
    ),
    "absorber": Flag(
        False,
        "The match standard reflects more than −30 dB, or could not be measured and is taken to "
        "reflect −40 dB. The standard deviations include this. For a closer value, use a better "
        "absorber, or calibrate with a line.",
    ),
}
