"""How a row differs from the baseline's, seed by seed."""

from collections.abc import Mapping
from statistics import fmean, variance

from scipy.special import stdtrit

from neurolight.reports.estimates import Estimate, estimate


def paired_difference(
    scores: Mapping[int, float],
    baseline: Mapping[int, float],
    *,
    constant: tuple[bool, bool] = (False, False),
) -> Estimate:
    """`scores` less `baseline`, both by seed, over the seeds that they share.

    With fewer than two of those it is the difference of the means, with Welch's interval if
    both have two seeds.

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
    samples = [list(scores.values()), list(baseline.values())]
    margin = _welch_margin(samples) if min(map(len, samples)) >= 2 else None
    difference = fmean(samples[0]) - fmean(samples[1])
    return Estimate(difference, 0.0 if all(constant) else margin, len(shared))


def _welch_margin(samples: list[list[float]]) -> float:
    errors = [(variance(sample) / len(sample), len(sample) - 1) for sample in samples]
    if not (total := sum(error for error, _ in errors)):
        return 0.0
    freedom = total**2 / sum(error**2 / degrees for error, degrees in errors)
    return float(stdtrit(freedom, 0.975)) * total**0.5


def is_clear(difference: Estimate) -> bool:
    """Whether its 95% interval leaves out 0."""
    return difference.margin is not None and abs(difference.mean) > difference.margin
