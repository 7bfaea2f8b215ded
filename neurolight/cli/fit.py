"""`neurolight fit`"""

import logging
import sys
from argparse import ArgumentParser, Namespace
from contextlib import nullcontext, redirect_stdout
from pathlib import Path

from neurolight.cli.overrides import accept_overrides, add_trust_option, read_overrides
from neurolight.errors import InputError

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        required=True,
        action="append",
        metavar="NAME_OR_YAML",
        help="an experiment (see 'neurolight presets'); a further file is laid over it",
    )
    accept_overrides(parser)
    parser.add_argument("--out", type=Path, metavar="RUN", help="the run folder")
    parser.add_argument("--seed", type=int, metavar="N", help="for the weights and the cubes")
    parser.add_argument("--overwrite", action="store_true", help="discard the run in RUN")
    parser.add_argument("--json", action="store_true", help="print result.json, not a table")
    parser.add_argument("--print_config", action="store_true", help="print every key, and stop")
    add_trust_option(parser)


def run(args: Namespace) -> None:
    overrides = read_overrides(args) | ({} if args.seed is None else {"seed": str(args.seed)})

    import yaml

    from neurolight.cli.summary import print_result
    from neurolight.config.settings import trainer_defaults
    from neurolight.runs import fit, load_config
    from neurolight.runs.launchers import is_first_rank

    config = load_config(args.config, overrides, trust=args.trust_config, out=args.out)
    if args.print_config:
        del config["format"]  # it marks a stored config, and this is to become the user's own
        trainer = trainer_defaults() | config["trainer"]
        print(yaml.safe_dump(config | {"trainer": trainer}, sort_keys=False), end="")
        return
    is_kept = not config["trainer"].get("fast_dev_run")
    if args.out is None and is_kept:
        raise InputError("the run needs a folder; pass --out RUN")
    # A model's summary, or a print in the user's own code, must not spoil the JSON.
    with redirect_stdout(sys.stderr) if args.json else nullcontext():
        result = fit(config, args.out or "run", overwrite=args.overwrite)
    if not is_first_rank():
        return
    print_result(result, as_json=args.json)
    if not is_kept:
        log.info("That was trainer.fast_dev_run, so nothing is kept.")
        return
    written = ["its overlays in figures/"] * any(volume.overlay for volume in result.volumes)
    written += ["its trees in trees/"] * any(volume.tree for volume in result.volumes)
    log.info("The run is in %s%s.", args.out, f", with {' and '.join(written)}" * bool(written))
