"""The doubts and physical warnings that a point can carry."""

from collections.abc import Mapping

import numpy as np

from labctl.arrays import Mask
from labctl.extraction.calibration_flags import CALIBRATION_FLAGS
from labctl.extraction.flag import Flag

FLAGS = {
    "opaque": Flag(
        True,
        "Transmission is lost in the noise. Use a thinner sample or a lower IF bandwidth.",
    ),
    "ambiguous": Flag(
        True,
        "Another branch, model or thickness explains the data about as well, with other values. "
        "The notes give both, and the measurement that would decide.",
    ),
    "ill_conditioned": Flag(
        True,
        "The data barely depend on some parameter here. Change the thickness or the angles, "
        "or use a simpler model.",
    ),
    "no_fit": Flag(
        True,
        "The model does not describe the data. Check the thickness, the planes and the model.",
    ),
    "spike": Flag(
        True,
        "The value leaps away from its neighbours and back, as at a resonance of the holder or "
        "an air gap. Reseat the sample, or sweep more finely if the resonance is real.",
    ),
    "range_edge": Flag(
        True,
        "A layer's value ended on the edge of its range, and the notes name it. Widen that range, "
        "or check the other layers.",
    ),
    "air_gap": Flag(
        True,
        "The air gap hides most of the sample's ε, so the correction cannot be trusted. Use a "
        "sample that fits better, or fill the gap with a conducting paste.",
    ),
    "sign_unknown": Flag(
        True,
        "No calibrated cross-polarized S-parameter shows the sign of ξ0. Measure one with a "
        "wire-grid calibration; the other parameters do not depend on that sign.",
    ),
    "mixed_polarization": Flag(
        True,
        "A pose turns TE into TM, so it has no TE and TM media, and those of that pose are not "
        "valid. Measure in a principal plane of the sample, or use the model bianisotropic.",
    ),
    "diffraction": Flag(
        True,
        "The sample's period sends power into grating lobes, which no horn receives and no "
        "material model describes. Measure at a smaller angle or a lower frequency.",
    ),
    **CALIBRATION_FLAGS,
    "convention": Flag(
        True,
        "The data look as if they follow a convention that was not stated. The notes name it and "
        "its keys, which --set also takes; state them, with either value, to clear this flag.",
    ),
    "no_law": Flag(
        False,
        "No causal law describes the sweeps here, so this frequency was fitted alone, as it is "
        "without fit: law. The notes say why.",
    ),
    "half_wave": Flag(
        False,
        "The slab is a whole number of half waves thick, so its impedance is poorly known. The "
        "deviations include this. For a closer value, add another thickness, or fit a "
        "non-magnetic model.",
    ),
    "misfit": Flag(
        False,
        "The residual is more than the known errors explain, and the deviations were widened for "
        "it. Check the calibration and the model.",
    ),
    "not_parted": Flag(
        False,
        "The data hardly tell some values of the layers apart. The deviations include this, and "
        "the notes say what is determined.",
    ),
    "reflection_conflict": Flag(
        False,
        "Reflection disagrees with transmission, so it was given little weight. Check the "
        "sample's position, and whether it is magnetic.",
    ),
    "spatial_dispersion": Flag(
        False,
        "The angles or thicknesses disagree, so no one medium describes them all. The values are "
        "a best description of these poses; do not carry them to others.",
    ),
    "nonreciprocal": Flag(
        False,
        "Forward and reverse S-parameters differ. Check the calibration and the switch terms. If "
        "the sample is magnetized, use the model gyrotropic.",
    ),
    "gain": Flag(
        False,
        "The fitted medium has more gain than its errors explain. Suspect the calibration, the "
        "time convention or spatial dispersion. Where it fills the band, suspect the branch too, "
        "and add a pose or a thickness.",
    ),
    "foster": Flag(
        False,
        "ωε′, ωμ′ or a sheet's susceptance falls with frequency where no loss accounts for it, "
        "against Foster's theorem. Suspect the branch, the planes or spatial dispersion.",
    ),
    "negative_index": Flag(
        False,
        "The index is negative: phase travels against power. This is a finding, not a fault; "
        "confirm it with another thickness.",
    ),
}


def valid_points(flags: Mapping[str, Mask], count: int) -> Mask:
    clearing = [raised for name, raised in flags.items() if FLAGS[name].clears_valid]
    return np.asarray(~np.any([np.zeros(count, bool), *clearing], axis=0))
