"""Choose the command, and turn a user's mistake into one line.

A command is a module of this package with `add_arguments(parser)` and `run(args)`. Only the chosen
one is imported, so no command pays for another's machinery. Whatever needs torch is imported when
the command runs, so that its --help does not wait for that.
"""

import argparse
import io
import logging
import os
import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from typing import NoReturn

from neurolight import __version__
from neurolight.atomic import lack_of_room
from neurolight.cli.overrides import print_key_help, split_overrides
from neurolight.cli.signals import run_until_signal
from neurolight.errors import InputError

COMMANDS = {
    "demo": "Run the whole job on simulated stacks, up to a leaderboard.",
    "plan": "Write a config that suits a dataset, this machine and the time that you have.",
    "fit": "Train an experiment, then score val and test. Run it again to resume.",
    "presets": "List the experiments and the sweeps that come with neurolight.",
    "test": "Score runs again, on their own data or on other data.",
    "submit": "Score another tool's masks, probabilities or tracings as a run.",
    "ensemble": "Join runs into one that predicts their mean, and score it.",
    "predict": "Write an image's foreground probability and its traced tree.",
    "sweep": "Run or resume a grid of experiments.",
    "leaderboard": "Rank the runs below some paths.",
    "enhance": "Bring out the neurites of an image with the adaptive Hessian filter.",
    "trace": "Trace a raw image, a mask or a probability map into an SWC file.",
    "score": "Compare a tracing with a gold one.",
    "measure": "Measure tracings or their neurons: length, branching and Sholl profile.",
    "check": "Check a dataset before training, and draw each label over its image.",
    "datasets": "List the datasets that have a name, or write one as images and a manifest.",
    "doctor": "Report this machine, and try training, DDP, resuming and prediction on it.",
    "info": "Say what an image or a tracing holds.",
    "convert": "Convert an image to another format, or a tracing to SWC.",
    "export": "Write a run's network as ONNX, with its preprocessing, tiling and threshold.",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    _log_to_stderr()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the locale lacks
    words = list(sys.argv[1:] if argv is None else argv)
    return run_until_signal(partial(_piped_status_of, words), is_last=argv is None)


def _piped_status_of(words: list[str]) -> int:
    """End quietly, and with the status of SIGPIPE, when a reader such as `head` has gone."""
    try:
        try:
            return _status_of(words)
        finally:
            print(end="", flush=True)
    except BrokenPipeError:
        # Python flushes both streams as it exits, which would fail again.
        for stream in 1, 2:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        return 141


def _status_of(words: list[str]) -> int:
    try:
        _dispatch(words)
    except InputError as error:
        message = " ".join(str(error).splitlines())
    except Exception as error:
        if not (reason := lack_of_room(error)):
            raise
        place = getattr(error, "filename", None) or "an output"
        message = f"{place}: cannot be written ({reason}); make room, and run the command again"
    else:
        return 0
    print(f"neurolight: error: {message}", file=sys.stderr)
    return 2


def _dispatch(words: list[str]) -> None:
    parser = _Parser(prog="neurolight", description=import_module("neurolight").__doc__)
    parser.add_argument("--version", action="version", version=__version__)
    choices = parser.add_subparsers(required=True, metavar="COMMAND")
    parsers = {
        name: choices.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        for name, summary in COMMANDS.items()
    }
    if not words or words[0] not in COMMANDS:
        parser.parse_args(words or ["--help"])
        parser.error("the command must come first")
    command, parser = import_module(f"neurolight.cli.{words[0]}"), parsers[words[0]]
    command.add_arguments(parser)
    # A command that sets a default for `overrides` takes any further `--config.key VALUE`.
    if parser.get_default("overrides") is None:
        args = parser.parse_args(words[1:])
    else:
        own, settings = split_overrides(parser, words[1:])
        if any(word.partition("=")[0].endswith(".help") for word in settings):
            return print_key_help(own, settings)
        args, strays = parser.parse_known_args(own)
        args.overrides = [*strays, *settings]
    return command.run(args)


class _Stderr(logging.Handler):
    """Writes to whatever `sys.stderr` is at the time, which a progress bar replaces.

    A warning is given once, though each cell of a sweep raises it.
    """

    def __init__(self) -> None:
        super().__init__()
        self._warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (text := self.format(record)) not in self._warned:
            print(text, file=sys.stderr, flush=True)
        if record.levelno == logging.WARNING:
            self._warned.add(text)


def _log_to_stderr() -> None:
    logger = logging.getLogger("neurolight")
    logger.handlers = [_Stderr()]
    logger.setLevel(logging.INFO)
