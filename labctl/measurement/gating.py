"""One sweep is gated: about the S of the sample's model, or about zero where there is none."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy

from calibration import thresholds
from calibration.arrivals import MIN_POINTS
from calibration.gate import Grid, TimeResponse, Window, cuts_lines, gate
from calibration.leakage import fading
from labctl.arrays import Complex, Mask, Real, squared
from labctl.measurement.horns import beam_error
from labctl.measurement.observations import Gating, Observation
from labctl.measurement.unknowns import NARROW_BEAM
from labctl.physics.incidence import IS_CROSS_POLARIZED, IS_TRANSMISSION

_IS_TE = np.arange(4) % 2 == 0
# Of the time until the first echo. The rest is left for the echo's own width, and with a model the
# gate need not hold the sample's ringing.
_SHARE_OF_S, _SHARE_OF_RESIDUAL = 0.7, 0.5
MOST_MISSED = 0.4  # in S; no echo is so large, so a model that leaves more is no help


def gated(grid: Grid, sweep: Observation, modelled: Complex | None = None) -> Observation:
    """Gate a sweep as its `gating` says, in place of any gate that it has had.

    `modelled` is the S of a sample that is smooth over the band. The gate then acts on what that
    leaves, so the sample's own ringing may be far longer than the gate.
    """
    asked = sweep.gating
    if asked is None:
        return sweep
    s = sweep.s + asked.removed
    left = s if modelled is None else s - modelled
    most = MOST_MISSED * max(abs(s[:, sweep.measured]).max(), 1)  # gain amplifies the echoes too
    if modelled is not None and not abs(left[:, sweep.measured]).max() < most:
        return sweep
    found, window = _windows(grid, replace(sweep, s=s), modelled, asked)
    acts, is_real = grid.allows(window.gate), asked.is_real or bool(found.gate)
    if not (acts or found.gate or (is_real and not asked.window)):
        return sweep
    removed, (noise, passed, sd, echoes) = 0 * s, np.zeros((4, *s.shape))
    for entries in _alike(sweep.measured):
        traces = left[:, entries]
        # A transmission has the same echoes in both directions, so two do not average them.
        shared = np.sqrt(traces.shape[1]) if (entries & IS_TRANSMISSION).any() else 1.0
        if found.gate and (window.gate > found.gate or not acts):
            size = TimeResponse.of(grid, traces).echo_size(found, window if acts else None)
            echoes[:, entries] = shared * size
        if acts:
            result = gate(grid, traces, window)
            removed[:, entries], noise[:, entries] = result.removed, result.noise
            doubt = result.sd
            if modelled is not None:
                doubt = np.hypot(doubt, _bursts(traces, result.removed, modelled, entries))
            passed[:, entries], sd[:, entries] = result.passed[:, None], shared * doubt[:, None]

    errors = {**sweep.errors, "echoes": np.hypot(asked.errors.get("echoes", 0.0), echoes)}
    if is_real:
        errors |= asked.smooth
        sweep, asked = replace(sweep, cables=asked.cables), replace(asked, is_real=True)
    if is_real and asked.unstated_beam and modelled is not None:
        errors["beam"] = beam_error(grid.frequency_hz, replace(sweep, s=modelled), NARROW_BEAM)
    if not acts:
        return replace(sweep, errors=errors, gating=asked)
    noise, left_in = _left_in(asked, noise, passed, sd)
    is_too_long = bool(echoes.max() > thresholds.DIRECTIVITY)
    done = replace(asked, removed=removed, window=window, is_too_long=is_too_long)
    return replace(sweep, s=s - removed, noise=noise, errors=errors | left_in, gating=done)


def _windows(
    grid: Grid, sweep: Observation, modelled: Complex | None, asked: Gating
) -> tuple[Window, Window]:
    """Return the gate that the echoes call for, and the one to apply. Either may have no length."""
    if len(sweep.s) < MIN_POINTS:
        return Window(), Window()
    traces = (sweep.s if modelled is None else sweep.s - modelled)[:, sweep.measured]
    response = TimeResponse.of(grid, traces)

    def both(rings: bool) -> tuple[Window, Window]:
        found = _window_of(response, sweep, modelled, rings)
        if found.gate and not asked.is_real and response.is_faint(found):
            found = replace(found, gate=0.0)
        if asked.stated:
            return found, replace(found, gate=asked.stated)
        if not found.gate and _is_noisy(response, sweep):
            return found, replace(found, gate=_length(grid, thresholds.USUAL_ECHO, modelled))
        return found, found

    found, window = both(rings=False)
    tried = found if found.gate else window
    if grid.allows(tried.gate) and cuts_lines(response, traces, tried):
        return both(rings=True)
    return found, window


def _left_in(asked: Gating, noise: Real, passed: Real, sd: Real) -> tuple[Real, dict[str, Real]]:
    """Share out the deviation `sd` that a gate leaves. It saw that `noise`, and `passed` a part."""
    standards: Real | float = asked.errors.get("standards", 0.0)
    if asked.noise is not None:
        # Echoes add to the scatter between neighbouring points, from which the noise was read.
        usual = np.median(np.hypot(asked.noise, standards) + 0 * noise, axis=0)
        share = np.minimum(noise / np.maximum(usual, 1e-100), 1)
        noise, standards = np.maximum(share * asked.noise, asked.stated_noise), share * standards
    noise, standards = passed * noise, passed * standards
    # These errors of a calibration are mostly echoes, of which the gate leaves a small part.
    errors = {
        source: thresholds.PROMPT_SHARE * asked.errors[source]
        for source in ("gate", "switch_terms")
        if source in asked.errors
    }
    rest = np.maximum(sd**2 - noise**2 - standards**2, 0) + errors.get("gate", 0.0) ** 2
    errors |= {"standards": standards, "gate": np.sqrt(rest)}
    return noise, errors


def _bursts(traces: Complex, removed: Complex, modelled: Complex, entries: Mask) -> Real:
    """Return the deviation from echoes that swell in a pass band or at a resonance.

    Such a burst spreads in time and looks like a line, so what the gate kept there may be echo,
    and what it removed may be the line. Both count, up to the echo that the rest of the band lets
    one expect. An echo has been reflected once more.
    """
    power = squared(np.nan_to_num(modelled))
    swell = power[:, ~IS_TRANSMISSION].max(axis=1) * power[:, entries].max(axis=1)
    swell /= max(np.median(swell), 1e-100)
    most = 4 * np.median(squared(removed).mean(axis=1)) * swell  # twice the usual amplitude
    bursts = np.minimum((squared(traces - removed) + squared(removed)).mean(axis=1), most)
    bursts *= swell > thresholds.LINE_OVER_ECHOES[0]
    points = max(3, len(traces) // thresholds.LINES_IN_BAND)
    return np.asarray(np.sqrt(scipy.ndimage.maximum_filter1d(bursts, points) / 2))


def automatic_window(
    grid: Grid, sweep: Observation, modelled: Complex | None = None, rings: bool = False
) -> Window:
    """Return the sample's own arrivals, with a gate before the first echo if there is one."""
    traces = (sweep.s if modelled is None else sweep.s - modelled)[:, sweep.measured]
    return _window_of(TimeResponse.of(grid, traces), sweep, modelled, rings)


def _window_of(
    response: TimeResponse, sweep: Observation, modelled: Complex | None, rings: bool
) -> Window:
    grid = response.grid
    if modelled is None:
        # T may be counted from the empty path, and so show only a part of the time in the sample.
        through = sweep.s[:, sweep.measured & IS_TRANSMISSION & ~IS_CROSS_POLARIZED]
        own = response.own_arrivals(round_trip=4 * _delay(grid, through))
    else:
        # What the model gets wrong arrives with its own waves, up to the echo from its back face.
        passed, reflected = (
            _delay(grid, modelled[:, each & ~IS_CROSS_POLARIZED])
            for each in (IS_TRANSMISSION, ~IS_TRANSMISSION)
        )
        own = Window(last=max(2 * passed, reflected))
    echo = response.first_echo(own := replace(own, rings=rings))
    return replace(own, gate=_length(grid, echo, modelled)) if echo else own


def _length(grid: Grid, echo: float, modelled: Complex | None) -> float:
    share = _SHARE_OF_S if modelled is None else _SHARE_OF_RESIDUAL
    return max(share * echo, thresholds.MIN_GATE_CELLS * grid.cell)


def _is_noisy(response: TimeResponse, sweep: Observation) -> bool:
    """Say whether noise is the sweep's chief error. That is soon so for a shield's weak T."""
    least = thresholds.GATED_NOISE * fading(sweep.s)[:, sweep.measured].max(axis=0).min()
    return bool(response.noise > least)


def _delay(grid: Grid, traces: Complex) -> float:
    """Return the usual group delay of the traces in seconds, or zero if that is negative."""
    turns = np.angle(np.sum(traces[:-1] * traces[1:].conj(), axis=1)) / (2 * np.pi)
    return max(float(np.nan_to_num(np.median(turns / np.diff(grid.frequency_hz)))), 0.0)


def _alike(measured: Mask) -> Iterator[Mask]:
    """Yield the groups of entries that have echoes of like sizes, and so share one filter."""
    for block in (IS_TRANSMISSION, ~IS_TRANSMISSION):
        for kind in (np.outer(_IS_TE, _IS_TE), np.outer(~_IS_TE, ~_IS_TE), IS_CROSS_POLARIZED):
            if (entries := measured & block & kind).any():
                yield entries
