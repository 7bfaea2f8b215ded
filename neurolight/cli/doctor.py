"""`neurolight doctor`"""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

from neurolight.errors import InputError
from neurolight.progress import silenced


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--accelerator",
        default="auto",
        choices=("auto", "cpu", "gpu", "cuda", "mps"),
        help="the hardware to try, as for trainer.accelerator",
    )


def run(args: Namespace) -> None:
    from neurolight.runs.doctor import SelfTest, describe_machine
    from neurolight.runs.launchers import is_first_rank, without_launcher

    if not is_first_rank():
        return
    for name, text in describe_machine().items():
        print(f"{name:11} {text}", flush=True)
    failed = []
    for variable in os.environ.keys() - without_launcher().keys():
        del os.environ[variable]
    with TemporaryDirectory() as folder, silenced("neurolight"):
        for check in SelfTest(Path(folder), args.accelerator).checks():
            print(
                f"{check.name:11} {'ok' if check.passed else 'FAILED'}: {check.finding}", flush=True
            )
            failed += [check.name] * (not check.passed)
    if failed:
        raise InputError(f"{' and '.join(failed)} failed; paste the lines above into a bug report")
