"""Short names that tell the rows of a ranking apart."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from neurolight.config.keys import INCIDENTAL
from neurolight.reports.text import flatten_as_text, parts_below_home, shorten_keys
from neurolight.runs.result import Result

# These paths stand in for their content, which is part of a recipe.
_TRAINING_INPUTS = ("data.manifest", "start_from")
UNSHOWN_KEYS = tuple(key for key in INCIDENTAL if key not in _TRAINING_INPUTS)
"""The prefixes of the config keys that never explain why two rows differ."""
_NOT_IN_A_RECIPE = ("name", "seed", "data.fold", *UNSHOWN_KEYS)
_KEYS_IN_A_NAME = 3


def name_recipes(repeats: Mapping[str, Sequence[Result]]) -> dict[str, str]:
    """A distinct name for each recipe, given the results that share it."""
    names = {
        recipe: plain_name(next((result for result in results if result.sweep), results[0]))
        for recipe, results in repeats.items()
    }
    for name, recipes in _namesakes(names).items():
        differences = _differences([repeats[recipe] for recipe in recipes])
        for recipe, words in zip(recipes, differences, strict=True):
            names[recipe] = " ".join([name, *words])
    # Equal configs still make several rows when the code or the training data changed in between.
    for tell_apart in _code, _parameters, _recipe, _commit:
        for recipes in _namesakes(names).values():
            words = tell_apart([repeats[recipe][0] for recipe in recipes])
            if len(set(words)) > 1:
                names |= {r: f"{names[r]} {word}" for r, word in zip(recipes, words, strict=True)}
    return names


def plain_name(result: Result) -> str:
    """The experiment's name, then the variant and the values of its sweep."""
    if result.sweep is None:
        return result.method
    variant = result.sweep.variant
    values = flatten_as_text(result.sweep.values)
    return " ".join(
        [
            result.method,
            *([variant] if variant and variant != result.method else []),
            *_assignments(values, shorten_keys(values)),
        ]
    )


def _namesakes(names: Mapping[str, str]) -> dict[str, list[str]]:
    """The recipes of each name that several have."""
    recipes = defaultdict(list)
    for recipe, name in names.items():
        recipes[name].append(recipe)
    return {name: found for name, found in recipes.items() if len(found) > 1}


def _code(results: Sequence[Result]) -> list[str]:
    """A result that records nothing of a class is from before that class changed."""
    shared = set(results[0].code.items()).intersection(*(r.code.items() for r in results))
    changed = [
        ",".join(
            f"{path.rpartition('.')[2]}@{version[:8]}"
            for path, version in sorted(result.code.items() - shared)
        )
        for result in results
    ]
    return [f"code={classes or 'earlier'}" for classes in changed]


def _parameters(results: Sequence[Result]) -> list[str]:
    return [f"parameters={'unknown' if r.parameters is None else r.parameters}" for r in results]


def _recipe(results: Sequence[Result]) -> list[str]:
    return [f"recipe={result.recipe[:8]}" for result in results]


def _commit(results: Sequence[Result]) -> list[str]:
    return [f"commit={(result.git_commit or 'unknown')[:7]}" for result in results]


def _differences(namesakes: Sequence[Sequence[Result]]) -> list[list[str]]:
    """For each recipe, the words that set its config apart from the others'."""
    configs = []
    incidental: set[str] = set()
    for results in namesakes:
        first, *others = (flatten_as_text(result.config) for result in results)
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
        return "/".join(parts_below_home(value)[-2:])
    return value.rpartition(".")[2] if key.endswith("class_path") else value
