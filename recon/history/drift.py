"""The default detector: limits on each window's drift and spread, relative to the tag's normal behaviour."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from .noise import Lines, Normal, autoregression, find_normal, fit_lines, freedom, white_noise
from .timing import covered, runs

_LOUD = 2.0  # times the usual noise between samples
_LONG = 3  # windows, over which a ramp too slow for one of them shows
# However sure the statistics are, less than this many scatters is no change worth the name.
_LEAST_DRIFT, _LEAST_LONG_DRIFT, _LEAST_SPREAD = 1.5, 2.0, 1.4


class Verdict(NamedTuple):
    steady: Flags
    scatter: float
    drifting: bool  # rather than too widely spread, in most of the windows that failed
    wandering: bool = False  # its scatter was learnt from movement that may not be noise


def judge(values: Floats, window: int, alpha: float, scatter: float | None, accuracy: float) -> Verdict:
    """`scatter` is the user's word on the normal sd. `accuracy` is the sensor's sigma, or 0."""
    lines = fit_lines(values, window)
    normal = find_normal(values, window, lines)
    verdict = _against(normal, values, lines, window, alpha, scatter, accuracy)
    if scatter is not None or not (normal.jitter and normal.scatter):
        return verdict
    if not (accuracy and normal.wanders) and _roams(values, verdict.steady, window):
        normal = _without_roaming(normal, accuracy)
        verdict = _against(normal, values, lines, window, alpha, None, accuracy)
    # A running machine is far noisier than an idle one. Each long, loud stretch may have a normal of its own.
    starts, stops = runs(~(lines.jitter <= _LOUD * normal.jitter))  # gaps do not end a stretch
    # One loud row makes a window loud, so a stretch proper lies between the windows' inner ends.
    starts, stops = starts + (window - 1) * (starts > 0), np.where(stops < len(lines.mean), stops, len(values))
    scatters = np.full(len(values), verdict.scatter)
    for part in (slice(a, b) for a, b in zip(starts, stops, strict=True) if b - a >= 3 * window):
        stretch = values[part]
        if verdict.steady[part].mean() < 0.95 and white_noise(stretch) > _LOUD * normal.jitter:
            own = find_normal(stretch, window, own_lines := fit_lines(stretch, window))
            if not own.wanders:
                found = _against(own, stretch, own_lines, window, alpha, None, accuracy)
                verdict.steady[part], scatters[part] = found.steady, found.scatter
    return verdict._replace(scatter=float(np.median(scatters[verdict.steady]))) if verdict.steady.any() else verdict


def _against(
    normal: Normal, values: Floats, lines: Lines, window: int, alpha: float, scatter: float | None, accuracy: float
) -> Verdict:
    from scipy.special import chdtri, ndtri

    z, degrees = -ndtri(alpha / 2), freedom(window, normal.autocorrelation)
    widest = max(_LEAST_SPREAD, float(np.sqrt(chdtri(degrees, alpha / 2) / degrees)))
    drift: float | Floats
    spread: float | Floats
    wandering = scatter is None and normal.wanders and normal.scatter > accuracy
    if scatter is not None:
        white = autoregression(window)[2][0] ** 0.5
        share = min(max(normal.drift / normal.scatter, white), 1.5) if normal.scatter else white
        drift, spread = scatter * max(z * share, 2.0), scatter * min(widest, 1.75)
        long_drift = max(drift, 3.0 * scatter)
    else:
        # Smooth wandering that dwarfs the sensor's accuracy is not normal, however much of the record it fills.
        most = max(2 * accuracy, 1.5 * normal.jitter) if normal.wanders and accuracy else np.inf
        shrink = min(1.0, most / normal.scatter) if normal.scatter else 1.0
        rounding = 1e-7 * float(np.nanmax(np.abs(lines.mean), initial=0.0)) * (normal.scatter == 0)
        least = max(0.5 * accuracy, rounding)
        scatter = max(shrink * normal.scatter, least)
        usual = max(z * shrink * normal.drift, _LEAST_DRIFT * scatter)
        long_drift = max(usual * _long_share(window, normal), _LEAST_LONG_DRIFT * max(scatter, accuracy))
        # Noise often grows with the reading. Where it is plainly white, it is no sign of a transient.
        louder = _loudness(values, window, lines, normal)
        white_sd = np.where(lines.residual < 1.15 * lines.jitter, lines.residual, 0.0)
        drift = np.maximum(usual * louder, z * white_sd * (12 / window) ** 0.5)
        spread = np.maximum(widest * max(shrink * normal.residual, least) * louder, white_sd * (window >= 15))
        scatter = float(scatter)

    level, narrow = np.abs(lines.drift) <= drift, lines.residual <= spread
    known = ~np.isnan(lines.mean)
    steady = _vouched(level & narrow, known, window, len(values), max(1, window // 6))

    ramping = _slow_ramps(values, steady, window, long_drift, widest * max(normal.residual, 0.5 * scatter), z)
    steady &= ~ramping
    steady &= ~_onsets(values, steady, window) & ~_onsets(values[::-1], steady[::-1], window)[::-1]
    return Verdict(steady, scatter, bool((known & ~level).sum() + ramping.sum() >= (known & ~narrow).sum()), wandering)


def _roams(values: Floats, steady: Flags, window: int) -> bool:
    """Whether the level keeps moving away, as in a random walk, where noise would return to its mean.

    Only rows of one steady stretch are compared, so that steps and ramps do not count.
    """
    stretch = np.where(steady, np.cumsum(~steady), np.nan)
    noise, near, middle, far, farthest = (
        (values[lag:] - values[:-lag])[stretch[lag:] == stretch[:-lag]] ** 2
        for lag in (1, max(2, window // 4), window, 2 * window, 3 * window)
    )
    if len(far) < window or far.mean() <= max(2 * near.mean(), 1.2 * middle.mean()):  # it has levelled off
        return False
    if len(farthest) >= window and farthest.mean() < 0.85 * far.mean():  # it turns back
        return False
    # From a quarter of a window to two, a random walk's squared change grows eightfold; less surely in a short record.
    least = float(np.clip(8 * np.exp(-4 * (window / steady.sum()) ** 0.5), 4, 6))
    # A step that was missed can deceive the mean, and a coarse last digit the median.
    return all(
        average(far) - average(noise) > growth * (average(near) - average(noise))
        for average, growth in ((np.mean, least), (np.median, 3))
    )


def _without_roaming(normal: Normal, accuracy: float) -> Normal:
    """What is left as noise, if the rest is the process moving."""
    most = max(2 * accuracy, 1.5 * normal.jitter, 2 * normal.grain)
    residual = max(normal.residual * most / normal.scatter, normal.jitter, normal.grain)
    return replace(normal, residual=min(normal.residual, residual), drift=min(normal.drift, 0.7 * most))


def _slow_ramps(values: Floats, steady: Flags, window: int, drift: float, spread: float, z: float) -> Flags:
    """Rows that pass in one window, but lie on a ramp that shows over several."""
    long, length = _LONG * window, len(values)
    lines = fit_lines(values, long)
    known = ~np.isnan(lines.mean)
    sloping = np.abs(lines.drift) > np.maximum(drift, z * lines.jitter * (12 / long) ** 0.5)
    count = np.append(0, np.cumsum(steady))
    passed = count[long:] - count[:-long] == long
    doubted = _vouched(sloping & passed, known, long, length, 0)
    # Noise can mask a ramp for a while. That leaves an island, on a long window that is one straight line.
    doubted |= _vouched(sloping & (lines.residual <= spread), known, long, length, window)
    return doubted & ~_vouched(passed & ~sloping, passed, long, length, long // 6)


def _long_share(window: int, normal: Normal) -> float:
    """The normal drift over a long window, as a share of that over one."""
    phi, in_residual, in_drift = autoregression(window)
    pure = normal.residual * np.interp(normal.autocorrelation, phi, np.sqrt(in_drift / in_residual))
    slower = normal.wanders or normal.drift > 1.25 * pure  # wandering adds up, where noise averages out
    long_phi, _, in_long_drift = autoregression(_LONG * window)
    share = np.interp(normal.autocorrelation, long_phi, in_long_drift) / np.interp(
        normal.autocorrelation, phi, in_drift
    )
    return 1.5 if slower else float(np.sqrt(share))


def _loudness(values: Floats, window: int, lines: Lines, normal: Normal) -> Floats | float:
    """By window, how far the sample-to-sample noise is clearly above its usual size."""
    bends = np.abs(np.diff(values, 2))
    usual = float(np.median(bends[bends > 0][:: 1 + len(bends) // 20_000])) if (bends > 0).any() else 0.0
    if not usual or not len(lines.mean) or not normal.jitter:
        return 1.0
    usual = min(usual, 1.65 * normal.jitter)
    running = np.append(0.0, np.cumsum(np.nan_to_num(np.minimum(bends / usual, 6.0))))
    mean = (running[window - 2 :] - running[: 2 - window]) / (window - 2)
    louder: Floats = np.clip(mean / (1.2 + 2.5 / window**0.5), 1.0, 2.5)
    return louder


def _vouched(calm: Flags, known: Flags, window: int, length: int, margin: int) -> Flags:
    """A calm window vouches for its middle, since a change may be starting unseen at its ends.

    Beside a gap or an end of the record nothing more can be learnt, so there it vouches for all.
    """
    starts = np.flatnonzero(calm)
    beside = np.concatenate([[False], known, [False]])
    return covered(starts + margin * beside[starts], starts + window - margin * beside[starts + 2], length)


def _onsets(values: Floats, steady: Flags, window: int) -> Flags:
    """The last rows of steady stretches that, with hindsight, already belong to the change that follows.

    A level line that breaks into a step or a ramp is fitted across each end; the best break is the onset.
    """
    starts, stops = runs(steady)
    rows = stops[:, None] + np.arange(-3 * window // 2, 2 * window // 3)
    x = np.where((rows >= starts[:, None]) & (rows < len(values)), values[np.clip(rows, 0, len(values) - 1)], np.nan)
    known = ~np.isnan(x)
    x = np.nan_to_num(x - np.nanmean(x, axis=1, keepdims=True))

    def onwards(terms: Floats | Flags) -> Floats:
        return np.cumsum(terms[:, ::-1], axis=1, dtype=float)[:, ::-1]

    count, total = onwards(known), onwards(x)
    ramp_sum = onwards(count)
    spreads = (count - count**2 / count[:, :1], 2 * onwards(ramp_sum) - ramp_sum - ramp_sum**2 / count[:, :1])
    step, ramp = (
        fit**2 / np.where(s > 1e-6, s, np.inf) for fit, s in zip((total, onwards(total)), spreads, strict=True)
    )
    onset = rows[np.arange(len(rows)), np.maximum(step, ramp).argmax(axis=1)]
    earlier = (onset < stops) & (known & (rows == stops[:, None])).any(axis=1)  # a gap is no change
    return covered(np.maximum(onset, np.maximum(starts, stops - window))[earlier], stops[earlier], len(values))
