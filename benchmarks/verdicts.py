"""python -m benchmarks.verdicts [--boards N]

How often the leaderboard's verdicts are false, and how often they find a true gap, on simulated
scores. It prints the tables of docs/leaderboards.md.
"""

import argparse
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.results.tables import markdown
from neurolight.reports.statistics.comparison import Comparison
from neurolight.reports.statistics.evidence import Interval, compare
from neurolight.scores import SCORES


@dataclass(frozen=True)
class Scenario:
    """A table of methods, and the noise in their scores.

    Attributes:
        seed_sd: Of what a seed adds to all its volumes.
        volume_sd: Of what a method adds to a volume, whatever the seed.
        residual_sd: Of what is added to each score on its own.
        unstable: The first row's `seed_sd` is so many times the others'.
        heavy_tails: Whether each is drawn from Student's t with 3 degrees of freedom.
        failing_volumes: The chance that a method scores 0 on a volume.
        failing_seeds: The chance that a seed scores 0 on all volumes.
        level: The mean score before it is clipped at 1.
        group_shares: The relative sizes of the groups, whose volumes share their `volume_sd` draw.
        submission: Whether the first row is a single output from another tool.
        shared: For paired seeds, the share of the variance of `seed_sd` and of `residual_sd` that
            the rows of a family have in common. None if seeds are not paired.
        families: The rows are dealt into so many, as with networks that share no layer.
        uses_pairing: Whether the table is told that seeds are paired.
    """

    rows: int = 5
    seeds: int = 3
    volumes: int = 36
    seed_sd: float = 0.006
    volume_sd: float = 0.02
    residual_sd: float = 0.012
    unstable: float = 1
    heavy_tails: bool = False
    failing_volumes: float = 0
    failing_seeds: float = 0
    level: float = 0.8
    group_shares: tuple[float, ...] = ()
    submission: bool = False
    shared: float | None = None
    families: int = 1
    uses_pairing: bool = True
    interval: Interval = "volumes"
    key: str = "skeleton_f1"
    margin: float = 0.01

    @property
    def groups(self) -> np.ndarray:
        shares = np.cumsum(self.group_shares or np.ones(self.volumes))
        return np.searchsorted(shares / shares[-1], (np.arange(self.volumes) + 0.5) / self.volumes)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """The scores of equal methods, (row, seed, volume)."""

        def noise(sd: float, *shape: int) -> np.ndarray:
            unit = rng.standard_t(3, shape) / 3**0.5 if self.heavy_tails else rng.normal(size=shape)
            return sd * unit

        rows, seeds, volumes = self.rows, self.seeds, self.volumes

        def of_seeds(sd: float, width: int) -> np.ndarray:
            own = noise(sd, rows, seeds, width)
            if not self.shared:
                return own
            common = noise(sd, self.families, seeds, width)[np.arange(rows) % self.families]
            return (1 - self.shared) ** 0.5 * own + self.shared**0.5 * common

        luck = of_seeds(self.seed_sd, 1)
        luck[0] *= self.unstable
        groups = self.groups
        scores = self.level + noise(0.03, volumes) + luck
        scores += noise(self.volume_sd, rows, 1, groups.max() + 1)[..., groups]
        scores += of_seeds(self.residual_sd, volumes)
        scores *= rng.random((rows, 1, volumes)) >= self.failing_volumes
        scores *= rng.random((rows, seeds, 1)) >= self.failing_seeds
        return scores.clip(0, 1)

    def judge(self, rng: np.random.Generator, leads: Sequence[float] = ()) -> Comparison:
        """One table, whose last rows are truly ahead of the rest by `leads`."""
        values = self.draw(rng)
        values[self.rows - len(leads) :] += np.reshape(leads, (-1, 1, 1))
        values = values.reshape(-1, self.volumes)
        origin = "paired" if self.shared is not None and self.uses_pairing else "trained"
        seeds, origins = [tuple(range(self.seeds))] * self.rows, [origin] * self.rows
        if self.submission:
            seeds[0], origins[0], values = (0,), "given", values[self.seeds - 1 :]
        score, means, gold = replace(SCORES[self.key], margin=self.margin), values.mean(1), None
        if score.pooling == "across":
            gold = np.broadcast_to(rng.lognormal(6, 0.7, self.volumes), values.shape)
            values = values * gold
            means = 1 - ((values - gold) ** 2).mean(1) / gold[0].var()
        groups = self.groups.tolist()
        return compare(
            score, seeds, origins, means, values, groups, gold=gold, interval=self.interval
        )

    def boards(self, count: int, leads: Sequence[float] = ()) -> Iterator[Comparison]:
        rng = np.random.default_rng(0)
        return (self.judge(rng, leads) for _ in range(count))


NOISES = {
    "Normal": Scenario(),
    "Student's t, 3 degrees of freedom": Scenario(heavy_tails=True),
    "1 volume in 20 fails outright": Scenario(failing_volumes=0.05),
    "1 seed in 10 fails outright": Scenario(failing_seeds=0.1),
    "Scores clipped at 1": Scenario(level=0.99),
    "All seeds vary 5 times as much": Scenario(seed_sd=0.03),
    "One row's seeds vary 5 times as much": Scenario(unstable=5),
    "One row is a lone submission": Scenario(submission=True),
    "Six equal groups": Scenario(group_shares=(1,) * 6),
    "Six groups, one with half the volumes": Scenario(group_shares=(5, 1, 1, 1, 1, 1)),
    "Length R²": Scenario(key="length_r2"),
    "Seeds alone vary, `--interval seeds`": Scenario(volume_sd=0, interval="seeds"),
    "Paired seeds share none of their luck": Scenario(seed_sd=0.015, shared=0),
    "Paired seeds share 90%": Scenario(seed_sd=0.015, shared=0.9),
    "Paired seeds share 90% within two families": Scenario(seed_sd=0.03, shared=0.9, families=2),
    "Paired seeds share 90%, one row varies 5 times as much": Scenario(shared=0.9, unstable=5),
}
PAIRINGS = {
    "Seeds share nothing, judged as unpaired": Scenario(seed_sd=0.015),
    "Seeds share nothing, judged as paired": Scenario(seed_sd=0.015, shared=0),
    "Seeds share 90%, judged as unpaired": Scenario(seed_sd=0.015, shared=0.9, uses_pairing=False),
    "Seeds share 90%, judged as paired": Scenario(seed_sd=0.015, shared=0.9),
}
SHAPES = (2, 3, 3), (2, 3, 36), (5, 3, 4), (5, 3, 12), (5, 3, 36), (5, 5, 36), (20, 3, 36)
"""Rows, seeds and volumes."""


def false_share(scenario: Scenario, boards: int) -> float:
    """The share of tables of equal methods in which any row is called better than any other."""
    return np.mean([board.verdicts[0].any() for board in scenario.boards(boards)])


def found_share(scenario: Scenario, boards: int, gap: float = 0.03) -> float:
    """How often the last row, which leads all others by `gap`, is called better than the second."""
    other = min(1, scenario.rows - 2)
    return np.mean([board.verdicts[0][-1, other] for board in scenario.boards(boards, [gap])])


def false_share_at_margin(scenario: Scenario, boards: int, margin: float = 0.05) -> float:
    """The share of tables with any false verdict, where half the rows lead by just the margin."""
    ahead = np.arange(scenario.rows) >= scenario.rows - scenario.rows // 2
    leads = ahead[:, None] & ~ahead
    tables = replace(scenario, margin=margin).boards(boards, [margin] * ahead.sum())
    verdicts = (board.verdicts for board in tables)
    return np.mean([(better & ~leads).any() or (same & leads).any() for better, same in verdicts])


def settled_shares(scenario: Scenario, boards: int, gap: float) -> tuple[float, float]:
    """How often new runs of the advised size settle an open verdict.

    Returns:
        The share if the true gap is the one that was seen, and the share if it is `gap`.
    """
    rng, settled = np.random.default_rng(1), []
    for board in scenario.boards(boards, [gap]):
        seen = board.difference(scenario.rows - 1, 0)
        for size, needed in ("seeds", seen.seeds_needed), ("volumes", seen.volumes_needed):
            if needed:
                larger = replace(scenario, **{size: needed})
                again = (larger.judge(rng, [lead]).verdicts for lead in (seen.mean, gap))
                settled.append([(b | b.T | same)[-1, 0] for b, same in again])
    return tuple(np.mean(settled, axis=0))


def _table(
    title: str,
    share: Callable[[Scenario, int], float],
    names: Iterable[str],
    shapes: Sequence,
    boards: int,
) -> str:
    def line(name: str) -> list[str]:
        noise = (NOISES | PAIRINGS)[name]
        sized = (replace(noise, rows=r, seeds=s, volumes=v) for r, s, v in shapes)
        return [name, *(f"{100 * share(scenario, boards):.1f}" for scenario in sized)]

    return markdown([title, *(", ".join(map(str, shape)) for shape in shapes)], map(line, names))


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--boards", type=int, default=2000, help="tables for each figure")
    boards = parser.parse_args().boards
    names = list(NOISES)
    large = (2, 3, 36), (5, 3, 36), (5, 4, 36), (5, 5, 36), (20, 3, 36), (20, 5, 36)
    paired = (2, 3, 36), (2, 5, 36), (5, 3, 36), (5, 5, 36)
    for title, share, noises, shapes in (
        ("Any false verdict, %", false_share, names, SHAPES),
        ("Any false verdict at the margin, %", false_share_at_margin, names[:5], SHAPES),
        ("A gap of 0.03 is found, %", found_share, [*names[:4], names[6]], large),
        ("With pairing, a gap of 0.03 is found, %", found_share, PAIRINGS, paired),
    ):
        print(_table(title, share, noises, shapes, boards), end="\n\n", flush=True)
    lines = []
    for volumes, gap in (4, 0.03), (12, 0.03), (36, 0.015):
        shares = settled_shares(Scenario(volumes=volumes), boards, gap)
        lines.append([f"5, 3, {volumes}", str(gap), *(f"{100 * share:.0f}" for share in shares)])
    print(
        markdown(["Settled as advised, %", "True gap", "At the gap seen", "At the true gap"], lines)
    )


if __name__ == "__main__":
    main()
