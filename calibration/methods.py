"""The methods of calibration, by the names that a dataset gives them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calibration import checks, thresholds
from calibration.checks import Check
from calibration.error_model import CalibrationError
from calibration.grl import gated_match
from calibration.lines import propagation
from calibration.method import Calibration
from calibration.one_port import EmptyAndPlate
from calibration.ports import reflections
from calibration.smoothing import running_power, without_noise
from calibration.standards import Standards
from calibration.two_horns import Findings, TwoHorns, match_errors


class ThruReflectLine(TwoHorns):
    """TRL, with one line or several."""

    @classmethod
    def inspect(cls, standards: Standards) -> Iterator[Check]:
        yield from super().inspect(standards)
        if standards.lines:
            phase_constant = standards.measured_line_index * standards.kz
            if not standards.lines_to_come:
                yield checks.line_phase(standards.frequency_hz, phase_constant, standards.lengths)

    def _completed(self, standards: Standards) -> Standards:
        return replace(standards, line_index=standards.measured_line_index)

    def _assess(self, complete: Standards) -> Findings:
        f, kz, fixture = complete.frequency_hz, complete.kz, complete.fixture
        lines = [(self.model.correct(sweep), length) for sweep, length in complete.lines]
        found = propagation(complete.line_index * kz, lines)
        below = (fixture.cutoff_hz / f) ** 2
        eps = (found / kz) ** 2 * (1 - below) + below
        index, median_eps = float(np.median(found.real / kz)), float(np.median(eps.real))
        facts = {
            "lengths_m": complete.lengths,
            "median_effective_eps": median_eps,
            "frequency_hz": f.tolist(),
            "effective_eps_re": eps.real.round(6).tolist(),
            "effective_eps_im": eps.imag.round(6).tolist(),
        }
        floors = {}
        if len(lines) > 1:  # one line is matched by definition, but several cannot all be
            left = without_noise(np.hstack([reflections(s) for s, _ in lines]))
            floors["lines"] = np.sqrt(np.mean(abs(left) ** 2, axis=1))
        check = checks.line_medium(index, fixture.index, median_eps)
        return Findings([check], {"lines": facts}, floors=floors)


class ThruReflectMatch(TwoHorns):
    """TRM, with an absorber as the match."""

    def _assess(self, complete: Standards) -> Findings:
        """Measure the absorber: it is what its sweep holds beyond the horn's gated reflections."""
        assert complete.match is not None
        tracking = abs(reflections(self.model.receive_tracking @ self.model.source_tracking))
        try:
            gated = gated_match(complete)
        except CalibrationError:
            gated = None
        facts: dict[str, object] = {}
        if gated and np.median(gated.relative) < thresholds.SHARP_GATE:
            size = np.sqrt(running_power(reflections(complete.match - gated.sweep) / tracking))
            check = checks.absorber(size.max(axis=1))
            facts["absorber_db"] = round(20 * float(np.log10(np.median(size) + 1e-15)), 1)
        else:
            size = np.full(tracking.shape, thresholds.ASSUMED_ABSORBER)
            check = checks.unmeasured_absorber()
        # With four ports both polarizations share the error, which therefore does not average out.
        deviation = (size * tracking)[:, :, None] * np.eye(self.ports) * np.sqrt(self.ports) / 2
        return Findings([check], facts, match_errors("absorber", complete, deviation))


class GatedReflectLine(TwoHorns):
    """GRL, which is TRM with a match that a gate takes from the thru."""

    def __init__(self, standards: Standards) -> None:
        self._gated = gated_match(standards)
        super().__init__(standards)

    def _completed(self, standards: Standards) -> Standards:
        return replace(standards, match=self._gated.sweep)

    def _assess(self, complete: Standards) -> Findings:
        gated, has_terms = self._gated, complete.has_switch_terms
        is_resolved = not np.any(self.unresolved_echo(is_normal=True))
        return Findings(
            [
                checks.gate_error(
                    complete.frequency_hz,
                    gated.relative,
                    gated.points_needed,
                    has_terms,
                    is_resolved,
                )
            ],
            {"directivity_gate_s": gated.stop},
            match_errors("gate", complete, gated.deviation),
        )


METHODS: dict[str, type[Calibration]] = {
    "trl": ThruReflectLine,
    "trm": ThruReflectMatch,
    "grl": GatedReflectLine,
    "plate": EmptyAndPlate,
}
