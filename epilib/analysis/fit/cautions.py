"""Reasons not to believe a fit: in the data before it is made, and in the estimates after."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from epilib.analysis.fit.counts import Counts
from epilib.analysis.fit.noise import Poisson, Squares, place
from epilib.analysis.fit.search import Case, End
from epilib.analysis.fit.series import Series

NOTHING = 1e-6  # a mean below this is a prediction of 0


def of_data(case: Counts) -> Iterator[str]:
    for series in case.series:
        yield from _window(case, series)
        yield from _running_total(case, series)
    yield from _unseen_places(case)


def of_estimates(case: Case, end: End, ends: list[End | None]) -> Iterator[str]:
    yield from _confounded(case, end)
    yield from _starts(case, end, ends)
    yield from _zeros(case, end)
    if isinstance(case, Counts):
        yield from case.faults(end.x)
        for series in case.series:
            yield from _vague_share(case, series, end)
            if not impossible(end).any() and not _is_exact(series, end):
                yield from _overdispersed(series, end)
                yield from _unequal_noise(series, end)
                yield from _streaks(series, end)


def impossible(end: End) -> np.ndarray:
    """The counts above 0 that the fit gives no chance."""
    return (end.noise.y > 0) & (end.mean < NOTHING) & (not isinstance(end.noise, Squares))


def agrees(end: End, best: End, case: Case) -> np.ndarray:
    """In which unknowns a search ended where the best one did, for all practical purposes."""
    span = case.unknowns.upper - case.unknowns.lower
    slack = np.maximum(best.curvature.errors / 4, 1e-3 * abs(best.x) + 1e-6 * span)
    return abs(end.x - best.x) <= slack


def _window(case: Counts, series: Series) -> Iterator[str]:
    dt, summed = case.problem.dt, series.counts.attrs.get("window")
    apart = round(float(np.diff(series.counts.time).min()), 9) if len(series.steps) > 1 else 0
    unit = "steps" if dt is None else "units of time"
    if series.window is None:
        # Under an ODE a function may be a rate, which differs from its total over any time at all.
        if apart > 1 or (apart and dt and callable(series.observe)):
            spacing = f"{apart:g} {unit.replace('s', '', 1) if apart == 1 else unit}"
            yield (
                f"the counts in {series.title} are {spacing} apart, and each is compared with "
                f"the value at its own time. If each is a total up to the next, give "
                f"window={apart:g}; if not, say so with window=0"
            )
    elif summed and max(series.width, 1) != round(summed / (dt or 1)):
        yield (
            f"each count in {series.title} was read as a total over {summed:g} {unit}, and is "
            f"fitted with window={series.window:g}; leave window out"
        )
    elif 0 < apart < series.window - 1e-9:
        yield (
            f"the windows of {series.title} overlap: they last {series.window:g} {unit} and open "
            f"{apart:g} apart. Such counts share cases, so the standard errors are too small; "
            "keep one count for each window. The window is in the model's time, not in days"
        )


def _running_total(case: Counts, series: Series) -> Iterator[str]:
    if "cumulative" in series.counts.attrs:  # the user has said what they are
        return
    by_place = series.counts.values.reshape(len(series.steps), -1).T
    moves = np.concatenate([np.diff(counts[~np.isnan(counts)]) for counts in by_place])
    rises, falls = (moves > 0).sum(), (moves < 0).sum()
    if len(series.steps) < 6 or rises < 5 or falls > 0.02 * rises:  # totals are corrected at times
        return
    if series.width or case.can_fall(series):
        yield (
            f"the counts in {series.title} {'almost ' * bool(falls)}only rise, as running totals "
            "do, and what they are compared with is no running total. If they are, read them with "
            "read_counts(..., cumulative=True); if not, say so with "
            "data.assign_attrs(cumulative=False)"
        )


def _unseen_places(case: Counts) -> Iterator[str]:
    if any(series.is_total for series in case.series):
        return
    seen = np.any([series.counts.notnull().any("time") for series in case.series], axis=0)
    unseen = sorted(case.unknowns.places - {*np.flatnonzero(seen).tolist()})
    if unseen:
        listed = "; ".join(map(case.problem.space.label, unseen[:8])) + "; …" * (len(unseen) > 8)
        yield (
            f"some places have values to fit and no counts: {listed}. Only their neighbours tell "
            "of those values, and the search may be very slow. Check the ids in the data"
        )


def _confounded(case: Case, end: End) -> Iterator[str]:
    names = np.array(case.unknowns.labels)[end.curvature.confounded]
    if names.size:
        yield (
            f"the data cannot tell apart, or say nothing about: {', '.join(names)}. "
            "Fix one of them, or add data of another kind"
        )


def _vague_share(case: Counts, series: Series, end: End) -> Iterator[str]:
    """A reporting share that is not quite confounded, but not known within a factor of 2."""
    at, found = int(case.unknowns.shares[series.name].position), end.curvature
    if at < 0 or found.confounded[at] or found.errors[at] < 0.35 * end.x[at]:
        return
    correlation = abs(found.root @ found.root[at]) / (found.errors * found.errors[at])
    correlation[at] = 0
    labels, partner = case.unknowns.labels, correlation.argmax()
    tie = f", and can hardly tell it from {labels[partner]}" * bool(correlation[partner] > 0.7)
    yield (
        f"the data say little about {labels[at]}, {end.x[at]:.2g} ± {found.errors[at]:.2g}{tie}. "
        "Give the share as a number, or add a series whose share is known"
    )


def _starts(case: Case, best: End, ends: list[End | None]) -> Iterator[str]:
    others = [end for end in ends if end and not agrees(end, best, case).all()]
    failed = sum(end is None for end in ends)
    if not others and not failed:
        return
    reached = len(ends) - len(others) - failed
    text = f"the starts disagree: {reached} of {len(ends)} reached these estimates"
    text += f", and {failed} failed" * bool(failed)
    if others:
        rival = min(others, key=lambda end: end.misfit)
        at, gap = agrees(rival, best, case).argmin(), rival.misfit - best.misfit
        name = case.unknowns.labels[at]
        text += f". The next best has {name} = {rival.x[at]:.4g}, not {best.x[at]:.4g}"
        is_exact = np.allclose(rival.mean, best.mean, rtol=1e-4, atol=1e-6 * abs(best.mean).max())
        if is_exact or gap < stats.chi2.ppf(0.95, len(best.x)):
            text += ", and fits about as well, which the standard errors do not show"
        else:
            text += f", and fits clearly worse, by {gap:,.0f} in −2 log likelihood"
    advice = "A better fit may exist: raise starts, or narrow the bounds. " * (reached == 1)
    yield f"{text}. {advice}See .starts"


def _zeros(case: Case, end: End) -> Iterator[str]:
    rows = np.flatnonzero(impossible(end))
    if rows.size:
        yield (
            f"the fit predicts 0 where there are cases, in {rows.size:,} of {len(end.mean):,} "
            f"counts; the first is at {place(case.observed.index, rows[0])}. The model cannot "
            "have made these data, so the standard errors are infinite. Give it first cases there "
            "or a way for infection to arrive, or make those counts gaps"
        )


def _is_exact(series: Series, end: End) -> bool:
    """Whether the data are the model's own numbers, but for rounding, and so have no noise."""
    at = end.noise.groups[series.name]
    y, mean = end.noise.y[at], end.mean[at]
    is_rounded = (y == np.round(y)).all() and abs(y - mean).max() < 1
    return is_rounded or abs(y - mean).max() <= 1e-4 * abs(y).max()


def _overdispersed(series: Series, end: End) -> Iterator[str]:
    """Pearson's test. A count whose mean is below 1 weighs less, or it would rule the sum."""
    if not isinstance(end.noise, Poisson):
        return
    at = end.noise.groups[series.name]
    y, mean = end.noise.y[at], end.mean[at]
    scatter = np.sum((y - mean) ** 2 / np.maximum(mean, 1))
    expected = np.sum(np.minimum(mean, 1) * (1 - end.curvature.leverage[at]))
    if len(y) > len(end.x) and scatter > max(
        1.3 * expected, stats.chi2.ppf(0.999, max(expected, 3))
    ):
        ratio = scatter / max(expected, 1)
        yield (
            f"the counts in {series.title} are overdispersed: their variance about the fit is "
            f"{ratio:,.1f} times Poisson's, so the standard errors are about {ratio**0.5:,.1f} "
            "times too small, or more. Use likelihood='negative_binomial', or mend the model"
        )


def _unequal_noise(series: Series, end: End) -> Iterator[str]:
    """Whether the residuals grow with the mean, by Spearman's test."""
    at = end.noise.groups[series.name]
    y, mean = end.noise.y[at], end.mean[at]
    if (
        not isinstance(end.noise, Squares)
        or len(y) < 10
        or not np.ptp(mean) * np.ptp(abs(y - mean))
    ):
        return
    test = stats.spearmanr(mean, abs(y - mean), alternative="greater")
    if test.statistic > 0.4 and test.pvalue < 0.001:
        yield (
            f"the noise in {series.title} grows with the count, and least squares takes it as "
            "equal, so the standard errors are wrong. Use likelihood='negative_binomial'"
        )


def _streaks(series: Series, end: End) -> Iterator[str]:
    """Whether each residual resembles the one before it, in the same place."""
    at = end.noise.groups[series.name]
    y, mean = end.noise.y[at], end.mean[at]
    pearson = (y - mean) / np.sqrt(end.noise.variance(end.mean, end.noise.level)[at])
    residuals = np.full(series.counts.shape, np.nan)
    residuals.flat[series.seen] = np.clip(pearson, -4, 4)
    products = residuals[1:] * residuals[:-1]
    total, chance = np.nansum(products), np.sqrt(np.nansum(products**2))
    correlation = total / np.nansum(residuals**2)
    if correlation > 0.3 and total > 3 * chance:
        yield (
            f"the fit misses {series.title} in streaks: neighbouring residuals have a correlation "
            f"of {correlation:.2f}. The model lacks something, or the noise is not independent; "
            "either way the standard errors are too small. Look at epilib.plot.fit"
        )
