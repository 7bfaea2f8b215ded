"""`--any.key VALUE`, for the commands that take a config."""

import json
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from neurolight.errors import InputError


def accept_overrides(parser: ArgumentParser, *, manifest: bool = True) -> None:
    parser.set_defaults(overrides=[], manifest=None)
    if manifest:
        parser.add_argument(
            "--data.manifest",
            dest="manifest",
            metavar="CSV",
            help="the volumes; or a folder, or a dataset's name such as sim-3d",
        )
    parser.epilog = (
        "Any config key can be set as --KEY VALUE, such as --trainer.max_epochs 4 or "
        "--model.network.structure DI. "
        "--keys.help lists the top keys, and --KEY.help those below one, as in --trainer.help, "
        "--data.help or --model.network.help UNet3D."
    )


def add_trust_option(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--trust-config",
        action="store_true",
        help="let a stored config call classes from outside neurolight and its dependencies",
    )


def split_overrides(parser: ArgumentParser, words: list[str]) -> tuple[list[str], list[str]]:
    """The command's own words, and the settings, whose values argparse takes for positionals."""
    own: list[str] = []
    settings: list[str] = []
    awaits_value = False
    for word in words:
        is_option = word.startswith("--")
        is_key = is_option and word.partition("=")[0] not in ("--", *parser._option_string_actions)
        (settings if is_key or (awaits_value and not is_option) else own).append(word)
        awaits_value = is_key and "=" not in word
    return own, settings


def refuse_hiding(manifest: str | None, out: Path | None) -> None:
    """Raise if making `out` would turn a dataset's name into a path, for every later command."""
    if manifest and out and Path(out).resolve().is_relative_to(Path.cwd() / manifest):
        from neurolight.datasets.catalogue import names_dataset

        if names_dataset(manifest):
            raise InputError(
                f"--out {out} would make a folder that hides the dataset {manifest}; "
                f"choose another, such as runs/{manifest}"
            )


def read_overrides(args: Namespace) -> dict[str, str]:
    """The values by key, as typed. It also lets a `class_path` name a module in this folder."""
    from neurolight.config.files import parse_value

    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    refuse_hiding(args.manifest, getattr(args, "out", None))
    overrides = {} if args.manifest is None else {"data.manifest": args.manifest}
    appended: dict[str, list[Any]] = {}
    for key, value in _pairs(args.overrides):
        holder = next((name for name in appended if key.startswith(f"{name}.")), None)
        if key.endswith("+"):
            item = parse_value(value)
            appended.setdefault(key[:-1], []).extend(item if isinstance(item, list) else [item])
        elif holder:  # as in LightningCLI, it is an argument of the class that was appended last
            if not isinstance(last := appended[holder][-1], dict):
                last = appended[holder][-1] = {"class_path": last}
            name = key.removeprefix(f"{holder}.").removeprefix("init_args.")
            last.setdefault("init_args", {})[name] = parse_value(value)
        else:
            overrides[key] = value
    return overrides | {
        f"{key}+": json.dumps(items, default=str) for key, items in appended.items()
    }


def print_key_help(own: list[str], settings: list[str]) -> None:
    """Answer `--KEY.help [CLASS]`, for the classes that any `--config` and other settings name."""
    from neurolight.config.help import describe_key
    from neurolight.config.keys import flatten
    from neurolight.config.loading import load_config

    at = next(n for n, word in enumerate(settings) if word.partition("=")[0].endswith(".help"))
    key, _, name = settings.pop(at).removeprefix("--").partition("=")
    if not name and settings[at:] and not settings[at].startswith("--"):
        name = settings.pop(at)
    finder = ArgumentParser(add_help=False, allow_abbrev=False)
    finder.add_argument("--config", action="append")
    add_trust_option(finder)
    args, _ = finder.parse_known_args(own, Namespace(manifest=None, overrides=settings))
    config = load_config(args.config or "waveunet", read_overrides(args), trust=args.trust_config)
    key = key.removesuffix(".help").replace(".init_args", "")
    print(describe_key("" if key == "keys" else key, flatten(config), name or None))


def _pairs(settings: list[str]) -> Iterator[tuple[str, str]]:
    words = iter(settings)
    for word in words:
        key, equals, value = word.removeprefix("--").partition("=")
        if not word.startswith("--") or not key:
            raise InputError(f"{word!r} is not an option; write settings as --KEY VALUE")
        if not equals and (value := next(words, "--")).startswith("--"):
            raise InputError(f"{word} has no value; write settings as --KEY VALUE")
        yield key, value
