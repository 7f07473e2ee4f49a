"""Warnings about a fit: about the data before it is made, and about the estimates afterwards.

Each check yields the text of its warning, or nothing. The thresholds are strict, so that a right
model with the right likelihood is warned about in roughly one fit of a thousand.
"""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from epilib.analysis.fit.counts import CountPredictor
from epilib.analysis.fit.noise import Poisson, Squares, describe_count
from epilib.analysis.fit.search import Optimum, Predictor
from epilib.analysis.fit.series import Series

SIGNIFICANCE = 0.001  # of the tests of the residuals
ZERO_MEAN = 1e-6  # a mean below this is a prediction of 0
MIN_RISES = 5  # fewer rises in a row are usual for new cases too
MAX_FALLS = 0.02  # for each rise of a running total, since agencies correct these at times
VAGUE_ERROR = 0.35  # with this relative error, a 95% interval reaches a factor of 2 either way
STRONG_CORRELATION = 0.7  # between two estimates: each explains half of the other's variance
# A significant effect is reported only if it is also large enough to spoil the standard errors.
MIN_VARIANCE_RATIO = 1.3
MIN_RANK_CORRELATION = 0.4
MIN_AUTOCORRELATION = 0.3
MAX_RESIDUAL = 4  # standard deviations; beyond it, two outliers in a row would look like a streak
MAX_LISTED = 8  # places in one warning


def check_data(predictor: CountPredictor) -> Iterator[str]:
    """Yield the warnings that need no estimates."""
    for series in predictor.series:
        yield from _check_window(series, predictor.problem.dt)
        yield from _check_running_total(predictor, series)
    yield from _check_unobserved_places(predictor)


def check_estimates(
    predictor: Predictor, best: Optimum, optima: list[Optimum | None]
) -> Iterator[str]:
    """Yield the warnings about the best optimum, and about how the others compare with it."""
    confounded = np.array(predictor.unknowns.labels)[best.covariance.confounded]
    if confounded.size:
        yield (
            f"the data cannot tell apart, or say nothing about: {', '.join(confounded)}. "
            "Fix one of them, or add data of another kind"
        )
    yield from _check_starts(predictor, best, optima)
    impossible = find_impossible_counts(best)
    if impossible.size:
        yield (
            f"the fit predicts 0 where there are cases, in {impossible.size:,} of "
            f"{len(best.mean):,} counts; the first is at "
            f"{describe_count(predictor.observed.index, impossible[0])}. The model cannot have "
            "made these data, so the standard errors are infinite. Give it first cases there or a "
            "way for infection to arrive, or make those counts gaps"
        )
    if isinstance(predictor, CountPredictor):
        yield from predictor.check_run(best.x)
        for series in predictor.series:
            yield from _check_reporting_share(predictor, series, best)
            if not impossible.size:
                yield from _check_residuals(series, best)


def find_impossible_counts(optimum: Optimum) -> np.ndarray:
    """Return the rows of the counts above 0 to which the fit gives no probability."""
    is_impossible = (optimum.noise.y > 0) & (optimum.mean < ZERO_MEAN)
    return np.flatnonzero(is_impossible & (not isinstance(optimum.noise, Squares)))


def compare_estimates(optimum: Optimum, best: Optimum, predictor: Predictor) -> np.ndarray:
    """Tell for each unknown whether an optimum agrees with the best one.

    It does if it is within a quarter of a standard error. If the errors are tiny, a thousandth of
    the estimate plus a millionth of the range between the bounds is near enough.
    """
    span = predictor.unknowns.upper - predictor.unknowns.lower
    tolerance = np.maximum(best.covariance.errors / 4, 1e-3 * abs(best.x) + 1e-6 * span)
    return abs(optimum.x - best.x) <= tolerance


def _check_window(series: Series, dt: float | None) -> Iterator[str]:
    """Compare the window with the time between the counts, and with what the reader summed."""
    gaps = np.unique(np.diff(series.steps))
    spacing = round(gaps[0] * (dt or 1), 9) if gaps.size else 0
    summed = series.counts.attrs.get("window")
    unit = "steps" if dt is None else "units of time"
    # Absent counts leave gaps that are multiples of the least; any other gap is another period.
    is_uneven = (gaps % gaps[:1]).any()
    # A window of at most half the least gap is not meant to reach the next count.
    spans_gap = series.window is None or (gaps[:1] < 2 * series.width).any()
    if is_uneven and spans_gap and not summed:
        lengths = " and ".join(f"{gap * (dt or 1):g}" for gap in gaps[:MAX_LISTED])
        yield (
            f"the counts in {series.title} are unevenly spaced, by periods of {lengths} {unit}. If "
            "each is a total up to the next, no one window suits them all: sum them to equal "
            "periods with read_counts(..., sum_days=, absent='zero'). If each is the value at its "
            "own time, say so with window=0"
        )
    elif series.window is None:
        # Under an ODE a function may be a rate, which differs from its total over any time at all.
        if spacing > 1 or (spacing and dt and callable(series.observe)):
            unit = unit.replace("s", "", 1) if spacing == 1 else unit
            yield (
                f"the counts in {series.title} are {spacing:g} {unit} apart, and each is compared "
                "with the value at its own time. If each is a total up to the next, give "
                f"window={spacing:g}; if not, say so with window=0"
            )
    elif summed and max(series.width, 1) != round(summed / (dt or 1)):
        yield (
            f"each count in {series.title} was read as a total over {summed:g} {unit}, and is "
            f"fitted with window={series.window:g}; leave window out"
        )
    elif (gaps < series.width).any():
        yield (
            f"the windows of {series.title} overlap: they last {series.window:g} {unit} and open "
            f"{spacing:g} apart. Such counts share cases, so the standard errors are too small; "
            "keep one count for each window. The window is in the model's time, not in days"
        )


def _check_running_total(predictor: CountPredictor, series: Series) -> Iterator[str]:
    """Warn of counts that only rise, if they are compared with something that can fall."""
    if "cumulative" in series.counts.attrs:  # the user has said what they are
        return
    by_place = series.counts.values.reshape(len(series.steps), -1).T
    changes = np.concatenate([np.diff(counts[~np.isnan(counts)]) for counts in by_place])
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    if min(rises, len(series.steps) - 1) < MIN_RISES or falls > MAX_FALLS * rises:
        return
    if series.width or predictor.can_fall(series):
        yield (
            f"the counts in {series.title} {'almost ' if falls else ''}only rise, as running "
            "totals do, and what they are compared with is no running total. If they are, read "
            "them with read_counts(..., cumulative=True); if not, say so with "
            "data.assign_attrs(cumulative=False)"
        )


def _check_unobserved_places(predictor: CountPredictor) -> Iterator[str]:
    """Warn of places that have unknowns of their own, and no counts in any series."""
    if any(series.is_total for series in predictor.series):
        return
    has_counts = np.any([series.counts.notnull().any("time") for series in predictor.series], 0)
    places = sorted(predictor.unknowns.places - set(np.flatnonzero(has_counts).tolist()))
    if places:
        labels = "; ".join(map(predictor.problem.space.label, places[:MAX_LISTED]))
        yield (
            f"some places have values to fit and no counts: {labels}"
            f"{'; …' if len(places) > MAX_LISTED else ''}. Only their neighbours' counts bear on "
            "those values, and the search may be very slow. Check the ids in the data"
        )


def _check_reporting_share(
    predictor: CountPredictor, series: Series, best: Optimum
) -> Iterator[str]:
    """Warn of a reporting share that is not quite confounded, but is only vaguely known."""
    row = int(predictor.unknowns.shares[series.name].position)
    errors, confounded, root, _ = best.covariance
    if row < 0 or confounded[row] or errors[row] < VAGUE_ERROR * best.x[row]:
        return
    correlation = abs(root @ root[row]) / (errors * errors[row])
    correlation[row] = 0
    labels = predictor.unknowns.labels
    text = f"the data say little about {labels[row]}, {best.x[row]:.2g} ± {errors[row]:.2g}"
    if correlation.max() > STRONG_CORRELATION:
        text += f", and can hardly tell it from {labels[correlation.argmax()]}"
    yield f"{text}. Give the share as a number, or add a series whose share is known"


def _check_starts(
    predictor: Predictor, best: Optimum, optima: list[Optimum | None]
) -> Iterator[str]:
    """Warn if some searches failed or ended elsewhere, and say how well the next best fits."""
    ended = list(filter(None, optima))
    others = [other for other in ended if not compare_estimates(other, best, predictor).all()]
    failed, agreed = len(optima) - len(ended), len(ended) - len(others)
    if agreed == len(optima):
        return
    text = f"the starts disagree: {agreed} of {len(optima)} reached these estimates"
    if failed:
        text += f", and {failed} failed"
    if others:
        second = min(others, key=lambda other: other.misfit)
        row = compare_estimates(second, best, predictor).argmin()
        name = predictor.unknowns.labels[row]
        text += f". The next best has {name} = {second.x[row]:.4g}, not {best.x[row]:.4g}"
        # This is a likelihood-ratio test at 5%, which means nothing if both fits are exact.
        worse_by = second.misfit - best.misfit
        same_means = np.allclose(
            second.mean, best.mean, rtol=1e-4, atol=1e-6 * abs(best.mean).max()
        )
        if same_means or worse_by < stats.chi2.ppf(0.95, len(best.x)):
            text += ", and fits about as well, which the standard errors do not show"
        else:
            text += f", and fits clearly worse, by {worse_by:,.0f} in −2 log likelihood"
    if agreed == 1:
        text += ". A better fit may exist: raise starts, or narrow the bounds"
    yield f"{text}. See .starts"


def _check_residuals(series: Series, best: Optimum) -> Iterator[str]:
    """Test whether the residuals of a series look like the noise that the likelihood assumes."""
    noise = best.noise
    rows = noise.groups[series.name]
    y, mean = noise.y[rows], best.mean[rows]
    largest = abs(y - mean).max()
    if largest <= 1e-4 * abs(y).max() or (largest < 1 and (y == y.round()).all()):
        return  # the data are the model's own numbers, perhaps rounded, and have no noise
    if isinstance(noise, Poisson) and len(y) > len(best.x):
        yield from _check_overdispersion(series, y, mean, best.covariance.leverage[rows])
    if isinstance(noise, Squares):
        yield from _check_equal_variance(series, abs(y - mean), mean)
    deviation = np.sqrt(noise.variance(mean, noise.levels[series.name]))
    yield from _check_autocorrelation(series, (y - mean) / deviation)


def _check_overdispersion(
    series: Series, y: np.ndarray, mean: np.ndarray, leverage: np.ndarray
) -> Iterator[str]:
    """Apply Pearson's test, in which Σ (y − mean)² / mean has a χ² distribution.

    A count whose mean is below 1 gets less weight, or it would dominate the sum.
    """
    statistic = np.sum((y - mean) ** 2 / np.maximum(mean, 1))
    expected = np.sum(np.minimum(mean, 1) * (1 - leverage))
    critical = stats.chi2.ppf(1 - SIGNIFICANCE, max(expected, 3))
    if statistic > max(MIN_VARIANCE_RATIO * expected, critical):
        ratio = statistic / max(expected, 1)
        yield (
            f"the counts in {series.title} are overdispersed: their variance about the fit is "
            f"{ratio:,.1f} times Poisson's, so the standard errors are about {ratio**0.5:,.1f} "
            "times too small, or more. Use likelihood='negative_binomial', or improve the model"
        )


def _check_equal_variance(series: Series, errors: np.ndarray, mean: np.ndarray) -> Iterator[str]:
    """Apply Spearman's rank test to whether the absolute errors grow with the mean."""
    if len(mean) < 10 or not (np.ptp(mean) and np.ptp(errors)):  # its p-value would be unreliable
        return
    test = stats.spearmanr(mean, errors, alternative="greater")
    if test.statistic > MIN_RANK_CORRELATION and test.pvalue < SIGNIFICANCE:
        yield (
            f"the noise in {series.title} grows with the count, and least squares takes it as "
            "equal, so the standard errors are wrong. Use likelihood='negative_binomial'"
        )


def _check_autocorrelation(series: Series, pearson: np.ndarray) -> Iterator[str]:
    """Test the lag-1 autocorrelation of the Pearson residuals within each place.

    It is significant if Σ r(t)·r(t + 1) is more than three of its standard errors above 0.
    """
    residuals = np.full(series.counts.shape, np.nan)
    residuals.flat[series.is_observed] = np.clip(pearson, -MAX_RESIDUAL, MAX_RESIDUAL)
    products = residuals[1:] * residuals[:-1]
    total, error = np.nansum(products), np.sqrt(np.nansum(products**2))
    correlation = total / np.nansum(residuals**2)
    if correlation > MIN_AUTOCORRELATION and total > 3 * error:
        yield (
            f"the fit misses {series.title} in streaks: successive residuals have a correlation "
            f"of {correlation:.2f}. The model lacks something, or the noise is not independent; "
            "either way the standard errors are too small. Look at epilib.plot.fit"
        )
