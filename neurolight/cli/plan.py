"""`neurolight plan`"""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

from neurolight.atomic import refuse_existing, write_text
from neurolight.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("manifest", metavar="MANIFEST", help="a CSV, a folder or a dataset's name")
    parser.add_argument(
        "--minutes", type=float, required=True, metavar="N", help="for the whole run"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="YAML", help="the config")
    parser.add_argument(
        "--config",
        metavar="NAME_OR_YAML",
        help="the experiment to size; by default the one that suits the images and their labels",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the config")


def run(args: Namespace) -> None:
    if args.out.suffix not in (".yaml", ".yml"):
        raise InputError(f"{args.out}: is to be a config; end its name with .yaml")
    if args.config and Path(args.config).resolve() == args.out.resolve():
        raise InputError(f"{args.out}: is the config to be sized; choose another --out")
    refuse_existing(args.out, overwrite=args.overwrite)

    import shlex

    import yaml

    from neurolight.io.geometry import spacing_text
    from neurolight.runs.planning import plan

    made = plan(args.manifest, args.minutes, preset=args.config)
    survey, settings, machine = made.survey, made.settings, made.pace.hardware
    shares = [100 * share for share in survey.foreground]
    cube = " x ".join(map(str, settings["data.cube"]))
    rows = {
        "Train volumes": f"{survey.count}, of about {' x '.join(map(str, survey.shape))}",
        "Spacing": spacing_text(survey.spacing) if survey.spacing else "not known",
        "Neurites": f"{min(survey.widths):.1f} to {max(survey.widths):.1f} pixels wide",
        "Foreground": f"{min(shares):.2g}% to {max(shares):.2g}%" if shares else "no labels",
        "Hardware": machine["gpu"] or f"{machine['cpu']} with {machine['threads']} thread(s)",
        "Network": f"that of {made.preset}"
        + (f", {width} channels wide" if (width := settings.get("model.network.width")) else ""),
        "Steps": f"{made.steps:,} of {settings['data.batch_size']} x {cube}, "
        f"at {made.pace.step:.2g} s each",
        "Scoring": f"about {made.other_seconds:.0f} s",
    }
    for name, text in rows.items():
        print(f"{name:<15}{text}")

    def from_config(given: str) -> str:
        """A name stays, and a path starts at the file."""
        is_path = Path(given).exists()
        return (
            os.path.relpath(Path(given).resolve(), args.out.resolve().parent) if is_path else given
        )

    head = {"extends": from_config(made.preset), "data.manifest": from_config(args.manifest)}
    lines = yaml.safe_dump(head | settings, sort_keys=False, default_flow_style=None)
    comment = f"# Sized by 'neurolight plan' for {args.minutes:g} minutes on {rows['Hardware']}.\n"
    write_text(args.out, comment + lines, overwrite=args.overwrite)
    print(f"\nTo train: neurolight fit --config {shlex.quote(str(args.out))} --out RUN")
