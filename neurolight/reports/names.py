"""Short names that tell the rows of a ranking apart."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import PurePath

from neurolight.reports.text import flatten, shorten_keys
from neurolight.runs.keys import INCIDENTAL
from neurolight.runs.result import Result

# These paths stand in for their content, which is part of a recipe.
_TRAINING_INPUTS = ("data.manifest", "start_from")
_NOT_IN_A_RECIPE = ("name", "seed", *(key for key in INCIDENTAL if key not in _TRAINING_INPUTS))
_KEYS_IN_A_NAME = 3


def name_recipes(repeats: Mapping[str, Sequence[Result]]) -> dict[str, str]:
    """A distinct name for each recipe, given the results that share it."""
    namesakes = defaultdict(list)
    for recipe, results in repeats.items():
        in_a_sweep = next((result for result in results if result.sweep), results[0])
        namesakes[plain_name(in_a_sweep)].append(recipe)
    names = {}
    for name, recipes in namesakes.items():
        if len(recipes) == 1:
            names[recipes[0]] = name
            continue
        differences = _differences([repeats[recipe] for recipe in recipes])
        for recipe, words in zip(recipes, differences, strict=True):
            names[recipe] = " ".join([name, *words])
    # Equal configs are still different recipes when the training data changed in between.
    uses = Counter(names.values())
    return {
        recipe: name if uses[name] == 1 else f"{name} recipe={recipe[:8]}"
        for recipe, name in names.items()
    }


def plain_name(result: Result) -> str:
    """The experiment's name, then the variant and the values of its sweep."""
    if result.sweep is None:
        return result.method
    variant = result.sweep.variant
    values = flatten(result.sweep.values)
    return " ".join(
        [
            result.method,
            *([variant] if variant and variant != result.method else []),
            *_assignments(values, shorten_keys(values)),
        ]
    )


def _differences(namesakes: Sequence[Sequence[Result]]) -> list[list[str]]:
    """For each recipe, the words that set its config apart from the others'."""
    configs = []
    incidental: set[str] = set()
    for results in namesakes:
        first, *others = (flatten(result.config) for result in results)
        configs.append(first)
        incidental.update(key for other in others for key, _ in first.items() ^ other.items())
    keys = [
        key
        for key in dict.fromkeys(key for config in configs for key in config)
        if key not in incidental
        and not key.startswith(_NOT_IN_A_RECIPE)
        and len({config.get(key) for config in configs}) > 1
    ]
    shown = keys if len(keys) <= _KEYS_IN_A_NAME else _telling_keys(keys, configs)
    rest = [f"(+{len(keys) - len(shown)} more)"] if len(shown) < len(keys) else []
    short = shorten_keys(shown)
    return [_assignments(config, short) + rest for config in configs]


def _telling_keys(keys: Sequence[str], configs: Sequence[Mapping[str, str]]) -> list[str]:
    """A few of the keys that tell as many configs apart as all of them do."""
    chosen: list[str] = []
    told_apart = 1
    # Another class brings other arguments with it, so it explains the most.
    for key in sorted(keys, key=lambda key: not key.endswith("class_path")):
        distinct = len({tuple(map(config.get, [*chosen, key])) for config in configs})
        if distinct > told_apart:
            chosen.append(key)
            told_apart = distinct
    return chosen


def _assignments(settings: Mapping[str, str], short_keys: Mapping[str, str]) -> list[str]:
    return [
        f"{short}={_short_value(key, settings[key])}"
        for key, short in short_keys.items()
        if key in settings
    ]


def _short_value(key: str, value: str) -> str:
    if key in _TRAINING_INPUTS:
        return "/".join(PurePath(value).parts[-2:])
    return value.rpartition(".")[2] if key.endswith("class_path") else value
