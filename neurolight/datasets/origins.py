"""Fetch some folders of a git repository, as they are at one commit."""

import hashlib
import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from neurolight.errors import InputError

MIRROR = "NEUROLIGHT_MIRROR"
_HOST = "https://github.com"

_SETTINGS = {
    "core.sparseCheckout": "true",
    "core.sparseCheckoutCone": "false",
    "core.symlinks": "false",
    "core.hooksPath": os.devnull,
    "gc.auto": "0",
    "maintenance.auto": "false",
    # A transfer that stalls for a minute fails, so that it does not hold the lock for ever.
    "http.lowSpeedLimit": "1",
    "http.lowSpeedTime": "60",
}
_UNCONVERTED = "* -text -filter -ident -working-tree-encoding\n"
# Inside a git hook, these would point every command at the user's own repository.
_OF_ANOTHER_REPOSITORY = (
    "GIT_DIR",
    "GIT_WORK_TREE",
    "GIT_INDEX_FILE",
    "GIT_OBJECT_DIRECTORY",
    "GIT_COMMON_DIR",
)


class _GitError(Exception):
    pass


@dataclass(frozen=True)
class Origin:
    """Where a dataset is published.

    Attributes:
        repository: As OWNER/NAME on GitHub.
        commit: Its hash pins the bytes of every file, whoever serves them.
        folders: Those that are unpacked.
    """

    repository: str
    commit: str
    folders: tuple[str, ...]

    @property
    def address(self) -> str:
        """The repository on GitHub, or below the URL or folder that $NEUROLIGHT_MIRROR names."""
        host = os.environ.get(MIRROR) or _HOST
        if ":" not in host:  # git runs in another folder
            host = str(Path(host).expanduser().absolute())
        return f"{host.rstrip('/')}/{self.repository}"

    @property
    def shown_address(self) -> str:
        """Without a user's name and password."""
        scheme, separator, rest = self.address.partition("://")
        return f"{scheme}{separator}{rest.rpartition('@')[2]}"

    def fetch(self, folder: Path) -> None:
        """Fill an empty folder, and compare each file with the hash that the commit gives it."""
        if shutil.which("git") is None:
            raise InputError(
                f"{self.repository}: is fetched with git, which is not installed; install it, "
                "or copy the cache's datasets folder from a machine that has it"
            )
        try:
            self._check_out(folder)
            self._verify(folder)
        except _GitError as error:
            remedy = f"check ${MIRROR}" if os.environ.get(MIRROR) else f"set ${MIRROR}"
            raise InputError(
                f"{self.shown_address}: the commit {self.commit[:10]} could not be fetched whole "
                f"({error}); nothing was kept, so try again, or {remedy}"
            ) from None

    def _check_out(self, folder: Path) -> None:
        _git(folder, "init", "--template=", "--object-format=sha1")
        (info := folder / ".git" / "info").mkdir(exist_ok=True)
        (info / "attributes").write_text(_UNCONVERTED)
        (info / "sparse-checkout").write_text("".join(f"/{name}/\n" for name in self.folders))
        try:
            # --filter would fetch less, but with it git 2.39 starts itself again without end
            # when the mirror is a plain file server.
            _git(folder, "fetch", "--depth=1", "--", self.address, self.commit)
        except _GitError as error:
            # Git ends with 128 whatever failed, so only its words tell, and LC_ALL fixes those.
            # Trying again after any failure would fetch a whole history over a bad connection.
            if "dumb http" not in str(error):
                raise
            # A plain file server can only hand over the whole history.
            _git(folder, "fetch", "--", self.address, self.commit)
        _git(folder, "checkout", "--detach", self.commit)

    def _verify(self, folder: Path) -> None:
        """Check each file's hash, as git may end a checkout with status 0 though one is missing."""
        listing = _git(folder, "ls-tree", "-r", "-z", self.commit, "--", *self.folders)
        for line in filter(None, listing.split("\0")):
            header, _, name = line.partition("\t")
            _, kind, expected = header.split()
            if kind == "blob" and _blob_hash(folder / name) != expected:
                raise _GitError(f"{name} is missing or altered")


def _git(folder: Path, *words: str) -> str:
    settings = [word for key, value in _SETTINGS.items() for word in ("-c", f"{key}={value}")]
    environment = {k: v for k, v in os.environ.items() if k not in _OF_ANOTHER_REPOSITORY}
    done = subprocess.run(
        ["git", *settings, *words],
        cwd=folder,
        env=environment | {"GIT_TERMINAL_PROMPT": "0", "LC_ALL": "C"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
    )
    if done.returncode:
        lines = done.stderr.decode(errors="replace").splitlines()
        causes = [line[7:] for line in lines if line.startswith(("fatal: ", "error: "))]
        raise _GitError(causes[0] if causes else f"git ended with status {done.returncode}")
    return os.fsdecode(done.stdout)


def _blob_hash(path: Path) -> str | None:
    if not path.is_file():
        return None
    header = f"blob {path.stat().st_size}\0".encode()
    with path.open("rb") as file:
        return hashlib.file_digest(file, lambda: hashlib.sha1(header)).hexdigest()
