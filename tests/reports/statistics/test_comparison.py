"""A short form of `python -m benchmarks.verdicts`. The limits allow for its few tables."""

from dataclasses import replace

import pytest

from benchmarks.verdicts import (
    NOISES,
    Scenario,
    false_share,
    false_share_at_margin,
    found_share,
    settled_shares,
)


@pytest.mark.parametrize("noise", NOISES)
def test_about_one_table_of_equal_methods_in_twenty_shows_a_false_verdict(noise):
    shapes = (2, 5, 3), (5, 3, 8), (4, 3, 36)
    sized = (replace(NOISES[noise], rows=r, seeds=s, volumes=v) for r, s, v in shapes)
    assert all(false_share(scenario, 120) < 0.09 for scenario in sized)


def test_twenty_rows_show_no_more_false_verdicts():
    assert false_share(Scenario(rows=20, seed_sd=0.03), 200) <= 0.05


def test_ignoring_volumes_gives_false_verdicts_on_many_tables():
    assert false_share(Scenario(volumes=4, seeds=5, interval="seeds"), 100) > 0.15


@pytest.mark.parametrize(("seeds", "least"), [(3, 0.78), (5, 0.9)])
def test_a_gap_of_3_hundredths_on_36_volumes_is_mostly_found(seeds, least):
    assert found_share(Scenario(seeds=seeds), 300) > least


def test_pairing_finds_a_gap_that_the_luck_of_shared_seeds_would_hide():
    paired = Scenario(rows=2, seeds=5, seed_sd=0.03, shared=0.9)
    assert found_share(paired, 60) > found_share(replace(paired, uses_pairing=False), 60) + 0.3


def test_an_unstable_row_does_not_hide_a_gap_between_the_others():
    assert found_share(Scenario(seeds=4, unstable=30), 150) > 0.85


@pytest.mark.parametrize("heavy_tails", [False, True])
def test_rows_that_differ_by_the_margin_are_rarely_called_the_same(heavy_tails):
    assert false_share_at_margin(Scenario(rows=2, heavy_tails=heavy_tails), 300) <= 0.05


def test_the_advised_number_of_runs_mostly_settles_a_verdict():
    at_the_gap_seen, _ = settled_shares(Scenario(volumes=12), 150, 0.03)
    assert 0.6 < at_the_gap_seen < 0.97
