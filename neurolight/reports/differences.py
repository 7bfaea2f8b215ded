"""How a row differs from the baseline's, seed by seed."""

from collections.abc import Mapping
from statistics import fmean

from neurolight.reports.estimates import Estimate, estimate


def paired_difference(
    scores: Mapping[int, float],
    baseline: Mapping[int, float],
    *,
    constant: tuple[bool, bool] = (False, False),
) -> Estimate:
    """`scores` less `baseline`, both by seed, over the seeds that they share.

    With fewer than two of those it is the difference of the means, and has no interval.

    Args:
        constant: For each, whether no seed can change it, so that it pairs with every seed.
    """
    if constant[1]:
        baseline = dict.fromkeys(scores, fmean(baseline.values()))
    elif constant[0]:
        scores = dict.fromkeys(baseline, fmean(scores.values()))
    shared = scores.keys() & baseline.keys()
    if len(shared) >= 2:
        return estimate([scores[seed] - baseline[seed] for seed in sorted(shared)])
    difference = fmean(scores.values()) - fmean(baseline.values())
    return Estimate(difference, 0.0 if all(constant) else None, len(shared))


def is_clear(difference: Estimate) -> bool:
    """Whether its 95% interval leaves out 0."""
    return difference.margin is not None and abs(difference.mean) > difference.margin
