"""Print one run's scores and findings."""

from rich.box import SIMPLE_HEAD
from rich.console import Console
from rich.table import Column, Table

from neurolight.runs.result import LEAKS, Result
from neurolight.scores import RANKING, describe_score

_WIDE = 100  # columns; in fewer, most meanings would take two lines


def print_result(result: Result, *, as_json: bool) -> None:
    if as_json:
        print(result.model_dump_json(indent=2))
        return
    console = Console(markup=False, emoji=False, highlight=False)
    _print_scores(console, result)
    for finding in result.findings:
        console.print()
        style = "bold red" if finding.is_failure else "bold yellow"
        console.print(f"{finding.title}. {finding.message}", style=style)
        console.print(finding.advice)


def _print_scores(console: Console, result: Result) -> None:
    splits = {split: getattr(result, split) for split in ("val", "test") if getattr(result, split)}
    if not splits:
        console.print(f"{result.method}: no val or test volume has a label, so there is no score.")
        return
    counts = {split: sum(volume.split == split for volume in result.volumes) for split in splits}
    columns = [Column(f"{split} (n={counts[split]})", justify="right") for split in splits]
    is_wide = console.width >= _WIDE
    table = Table("mean score", *columns, *["meaning"] * is_wide, box=SIMPLE_HEAD)
    first = next((key for key in RANKING if key in result.val | result.test), None)
    for name in result.val | result.test:  # a split of few volumes has no R²
        score = describe_score(name, result.own_scores)
        style = ".0f" if score.pooling == "sum" else ".3f"
        cells = [format(means[name], style) if name in means else "-" for means in splits.values()]
        cells += [score.meaning] * is_wide
        table.add_row(name, *cells, style="bold" if name == first else None)
    console.print(_heading(result), *result.notes, sep="\n")
    if result.debugging:
        flags = ", ".join(f"trainer.{flag}" for flag in result.debugging)
        console.print(f"A debugging run ({flags}), which no leaderboard shows.")
    for split in "val", "test":
        if split in splits and (leak := result.leak(split)):
            console.print(f"The {split} scores are leaked: {LEAKS[leak]}.")
    for name, value in result.own_settings.items():
        console.print(f"{name}: {value}")
    console.print(table)
    for record in result.rounds:
        key = next((key for key in RANKING if key in record["val"]), None)
        f1 = f", val {key} {record['val'][key]:.3f}" if key else ""
        console.print(f"round {record['round']}: {record['change']:.1%} of the labels changed{f1}")


def _heading(result: Result) -> str:
    fold = f", fold {result.fold} of {result.folds}" if result.folds else ""
    facts = {
        "{:,} parameters": result.parameters,
        "{:.0f} s of training": result.training_seconds,
        "threshold {:.7g}": result.threshold,
    }
    known = [form.format(value) for form, value in facts.items() if value is not None]
    if result.fused:
        known.append("traced from the image fused with the probability")
    return f"{result.method}, seed {result.seed}{fold}: {', '.join(known) or 'submitted'}"
