"""A sweep's scores as a Markdown table, under its budget."""

from collections.abc import Iterable, Sequence

from benchmarks.results.archive import SweepResults
from neurolight.reports import Estimate, Row
from neurolight.reports.statistics.pooling import Split
from neurolight.reports.tables.columns import format_interval, row_marks
from neurolight.runs import Result
from neurolight.scores import describe_score

_HEADLINE = {
    "raw": "The tracer on the image, with no training",
    "hessian": "A Hessian filter, with no training",
    "ddeep3m-plus": "DDeep3M+, with no labels",
    "neurite-mining": "Weak-neurite mining, with no labels",
    "waveunet": "WaveUNet",
    "unet3d": "A 3D U-Net",
    "vcv-rl": "That U-Net with VCV-RL",
    "pspnet": "PSPNet",
}


def scores_table(sweep: SweepResults, keys: Sequence[str]) -> str:
    """The test scores of these keys, and the first one on val too, which orders the rows."""
    first = describe_score(keys[0])
    rows = sorted(
        sweep.rows.items(),
        key=lambda item: item[1].scores["val"][keys[0]].mean,
        reverse=not first.lower_is_better,
    )
    shown: list[tuple[Split, str]] = [("val", keys[0]), *(("test", key) for key in keys)]
    titles = [describe_score(key).title + ", val" * (split == "val") for split, key in shown]
    head = [f"`{sweep.name}` on {sweep.dataset}", *titles, "Parameters", "Training"]
    trained = [row for _, row in rows if row.parameters and row.kind == "run"]
    results = [run.result for row in trained for run in row.runs]
    budgets, machines = (
        ", or ".join(dict.fromkeys(map(describe, results))) for describe in (_budget, _machine)
    )
    seeds = " or ".join(map(str, sorted({len(row.seeds) for row in trained})))
    table = markdown(head, ([_name(name, row), *_cells(row, shown)] for name, row in rows))
    if not trained:
        return table
    return f"{table}\n\nBudget: {seeds} seed{'s' * (seeds != '1')} of {budgets}, {machines}."


def headline_table(sweeps: Sequence[SweepResults]) -> str:
    """The test skeleton F1 of the main methods, with a column for each dataset."""
    lines = [
        [f"`{name}`", text, *(_headline_score(sweep, name) for sweep in sweeps)]
        for name, text in _HEADLINE.items()
        if any(name in sweep.rows for sweep in sweeps)
    ]
    return markdown(["Name", "Method", *(sweep.dataset for sweep in sweeps)], lines)


def _headline_score(sweep: SweepResults, name: str) -> str:
    row = sweep.rows.get(name)
    return with_interval(row.scores["test"]["skeleton_f1"], "skeleton_f1") if row else ""


def markdown(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |" for cells in (head, *rows)]
    return "\n".join([lines[0], "|---" * len(head) + "|", *lines[1:]])


def with_interval(estimate: Estimate, key: str, *, sign: str = "-") -> str:
    score = describe_score(key)
    text = f"{estimate.mean:{sign}.{score.decimals}f} {format_interval(estimate, score)}"
    return text.strip().replace("±", "± ").replace("-", "\N{MINUS SIGN}")


def _name(label: str, row: Row) -> str:
    return " ".join([label, *(f"({mark})" for mark in row_marks(row))])


def _cells(row: Row, shown: Sequence[tuple[Split, str]]) -> list[str]:
    scores = [with_interval(row.scores[split][key], key) for split, key in shown]
    cost = [f"{row.parameters:,}", f"{row.training_seconds:.0f} s"] if row.parameters else ["", ""]
    return [*scores, *cost]


def _budget(result: Result) -> str:
    data = result.config["data"]
    folds = f", for each of {result.folds} folds" if result.folds else ""
    return (
        f"{result.config['trainer']['max_epochs']} x {data['steps_per_epoch']} steps, each of "
        f"{data['batch_size']} crops of {' x '.join(map(str, data['cube']))}{folds}"
    )


def _machine(result: Result) -> str:
    machine = result.hardware
    precision = {"32-true": "float32", "bf16-mixed": "bfloat16"}[machine["precision"]]
    threads = f"{machine['threads']} thread{'s' * (machine['threads'] > 1)}"
    cpu = machine["cpu"].replace("(R)", "")
    return f"in {precision} on {threads} of an {cpu}"
