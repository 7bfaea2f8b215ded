"""What a row's training cost, in words."""

from collections.abc import Callable, Sequence
from typing import Any

from neurolight.config.keys import flatten
from neurolight.reports.rankings import Row
from neurolight.reports.tables.columns import UNKNOWN
from neurolight.runs.result import Result

HEADINGS = ("Steps", "Batch", "Cube", "Hardware", "Precision")


def is_trained(row: Row) -> bool:
    """Whether it is no filter, ensemble or submission."""
    return row.kind == "run" and row.parameters != 0


def describe_budget(row: Row) -> list[str]:
    """A text for each of `HEADINGS`. Where the row's runs differ, it covers them all."""
    results = [run.result for run in row.runs]

    def each(describe: Callable[[Result], str | None]) -> str:
        return "; ".join(dict.fromkeys(describe(result) or UNKNOWN for result in results))

    if row.kind == "submission":
        # Its config and hardware are those of the scoring, and say nothing of the other tool.
        return [UNKNOWN] * len(HEADINGS)
    if row.kind == "ensemble":
        return ["see its members", "-", "-", "-", "-"]
    if not is_trained(row):
        return ["none", "-", "-", each(_hardware), "-"]
    return [
        _steps(results),
        each(_batch),
        each(_cube),
        each(_hardware),
        each(lambda result: _text(result.hardware.get("precision"))),
    ]


def _steps(results: Sequence[Result]) -> str:
    if steps := [result.steps for result in results if result.steps is not None]:
        return f"{min(steps):,}" + (f" to {max(steps):,}" if max(steps) > min(steps) else "")
    planned = _planned_steps(results[0])
    return UNKNOWN if planned is None else f"at most {planned:,}"


def _planned_steps(result: Result) -> int | None:
    """The limit that the config sets. Training may have stopped before it."""
    config = flatten(result.config)
    epochs, length = config.get("trainer.max_epochs"), config.get("data.steps_per_epoch")
    limits = [config.get("trainer.max_steps")]
    if isinstance(epochs, int) and isinstance(length, int):
        limits.append(epochs * length)
    return min((limit for limit in limits if isinstance(limit, int) and limit > 0), default=None)


def _batch(result: Result) -> str | None:
    config = flatten(result.config)
    if (size := config.get("data.batch_size")) is None:
        return None
    factors = {
        "devices": result.hardware.get("devices"),
        "accumulated": config.get("trainer.accumulate_grad_batches"),
    }
    more = [f"{n} {name}" for name, n in factors.items() if n not in (None, 1)]
    return " \N{MULTIPLICATION SIGN} ".join([str(size), *more])


def _cube(result: Result) -> str | None:
    cube = flatten(result.config).get("data.cube")
    return "\N{MULTIPLICATION SIGN}".join(map(str, cube)) if isinstance(cube, list) else _text(cube)


def _hardware(result: Result) -> str | None:
    gpu, cpu, threads, devices = map(result.hardware.get, ("gpu", "cpu", "threads", "devices"))
    if gpu:
        return str(gpu) if devices in (None, 1) else f"{devices} \N{MULTIPLICATION SIGN} {gpu}"
    if cpu and threads:
        return f"{cpu}, {threads} thread{'' if threads == 1 else 's'}"
    return _text(cpu)


def _text(value: Any) -> str | None:
    return None if value is None else str(value)
