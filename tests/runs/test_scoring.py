import pytest

from neurolight.runs.scoring import THRESHOLDS, favoured_threshold


@pytest.mark.parametrize(
    ("gains", "volumes", "expected"),
    [
        ({}, 1, 0.5),
        ({0.8: 0.005}, 1, 0.5),
        ({0.8: 0.005}, 4, 0.5),
        ({0.8: 0.005}, 5, 0.8),
        ({0.8: 0.02, 0.7: 0.015}, 1, 0.8),
        ({0.2: 0.001}, 1, 0.2),
        ({0.8: 0.012, 0.3: 0.005}, 1, 0.3),
    ],
)
def test_a_high_threshold_needs_a_clear_gain_or_many_volumes(gains, volumes, expected):
    f1 = {threshold: 0.95 + gains.get(threshold, 0) for threshold in sorted(THRESHOLDS)}
    assert favoured_threshold(f1, volumes) == expected
