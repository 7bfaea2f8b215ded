import errno
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest

from neurolight.cli import presets


def as_lightning_does(number):
    try:
        signal.raise_signal(number)
    except KeyboardInterrupt:
        sys.exit(1)


def as_a_failed_import_does(number):
    try:
        signal.raise_signal(number)
    except BaseException as error:
        raise ImportError from error


def swallowed(number):
    with suppress(BaseException):
        signal.raise_signal(number)


def in_a_finaliser(number):
    class Doomed:
        def __del__(self):
            signal.raise_signal(number)

    Doomed()
    time.sleep(60)
    print("It went on.")


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
@pytest.mark.parametrize(
    "command",
    [signal.raise_signal, as_lightning_does, as_a_failed_import_does, swallowed, in_a_finaliser],
)
def test_a_signal_gives_its_status_and_no_traceback(cli, monkeypatch, command, number, status):
    monkeypatch.setattr(presets, "run", lambda _: command(number))
    before = signal.signal(number, signal.default_int_handler)  # a background job ignores Ctrl-C
    done = cli("presets")
    assert signal.signal(number, before) is signal.default_int_handler
    assert (done.status, done.out, done.err) == (status, "", "")


def test_a_full_disk_is_one_line_whichever_library_meets_it(cli, monkeypatch):
    def write(_):
        try:
            raise OSError(errno.ENOSPC, "failed")
        finally:
            raise RuntimeError("cannot close")

    monkeypatch.setattr(presets, "run", write)
    done = cli("presets")
    assert (done.status, done.err.count("\n"), "No space left" in done.err) == (2, 1, True)


def test_workers_that_end_by_the_same_signal_are_not_reported(cli, monkeypatch):
    def train(_):
        try:
            signal.raise_signal(signal.SIGTERM)
        finally:
            signal.raise_signal(signal.SIGCHLD)

    def as_torch_does(*_):
        print("A worker is killed.")

    monkeypatch.setattr(presets, "run", train)
    before = signal.signal(signal.SIGCHLD, as_torch_does)
    done = cli("presets")
    assert signal.signal(signal.SIGCHLD, before) is as_torch_does
    assert (done.status, done.out) == (143, "")


@pytest.mark.parametrize(("flags", "word"), [([], "presets"), (["-u"], "presets"), ([], "--help")])
def test_a_command_whose_reader_has_gone_ends_quietly(flags, word):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, *flags, "-m", "neurolight", word]
    buffered = os.environ | {"PYTHONUNBUFFERED": ""}
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, env=buffered, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
