"""Run the commands on inputs at and past their limits, under a cap of 2 GB and 25 s.

    python -m benchmarks.limits [WORD...]

Words choose the cases whose names hold one of them. The cap is on a process's address space
and its CPU time, and needs Linux. Each command runs once before, so that numba has compiled.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

CAP_BYTES, CAP_SECONDS = 2 * 10**9, 25

_OUTCOMES = {0: "done", 2: "refused"}
# Each thread reserves address space, which would make the cap depend on the number of cores.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


def main(words: list[str]) -> int:
    # A child's peak memory starts at its parent's, so another process writes the inputs.
    with ProcessPoolExecutor(1) as writer:
        cases = writer.submit(_cases).result()
        chosen = [name for name in cases if any(word in name for word in words or [""])]
        for name in (name for name in cases if name.startswith("small")):
            with tempfile.TemporaryDirectory() as folder:
                command = writer.submit(_write, name, Path(folder)).result()
                subprocess.run(_argv(command), cwd=folder, capture_output=True, check=True)
        print("| Input | Command | Outcome | Seconds | CPU seconds | Peak MB |")
        print("|---|---|---|---|---|---|")
        failures = 0
        for name in chosen:
            with tempfile.TemporaryDirectory() as folder:
                command = writer.submit(_write, name, Path(folder)).result()
                failures += not _holds(name, command, cases[name], folder)
    return int(failures > 0)


def _cases() -> dict[str, str]:
    from benchmarks.limits_inputs import CASES

    return {name: case.outcome for name, case in CASES.items()}


def _write(name: str, folder: Path) -> str:
    from benchmarks.limits_inputs import CASES

    return CASES[name].write(folder)


def _argv(command: str) -> list[str]:
    return [sys.executable, "-m", "neurolight", *command.split()]


def _cap() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES))
    resource.setrlimit(resource.RLIMIT_CPU, (CAP_SECONDS, CAP_SECONDS))


def _holds(name: str, command: str, expected: str, folder: str) -> bool:
    """Print the case's row, and say whether it ended as it should."""
    start = time.perf_counter()
    with subprocess.Popen(
        _argv(command),
        cwd=folder,
        env=os.environ | _ONE_THREAD,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        preexec_fn=_cap,
        text=True,
    ) as child:
        assert child.stderr is not None
        lines = child.stderr.read().splitlines()
        _, status, used = os.wait4(child.pid, 0)
    outcome = _OUTCOMES.get(os.waitstatus_to_exitcode(status), "broke the cap")
    if any("Traceback" in line for line in lines):
        outcome = "traceback"
    elif outcome == "refused" and (len(lines) > 1 or "out of memory" in lines[0].lower()):
        outcome = "refused late"
    verdict = outcome if outcome == expected else f"**{outcome}**, not {expected}"
    figures = f"{time.perf_counter() - start:.1f} | {used.ru_utime + used.ru_stime:.1f}"
    print(
        f"| {name} | {command.split()[0]} | {verdict} | {figures} | {used.ru_maxrss / 976.6:.0f} |"
    )
    if outcome != expected:
        print(*lines[-3:], sep="\n", file=sys.stderr)
    sys.stdout.flush()
    return outcome == expected


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
