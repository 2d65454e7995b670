"""Raw scans on disk, readable by their owner alone.

NAME.mrd is the MRD byte stream as it came, and NAME.json its `State`. The disk is the only record, so a killed server
forgets nothing. Whoever works on a scan holds a lock on its stream, so several processes may share a spool.
"""

import errno
import fcntl
import json
import os
import secrets
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any, BinaryIO, Literal

from gadgets.server.log import WARNING, event
from recon.errors import InputError
from recon.settings import Settings

FORMAT = 1
GIB = 2**30
DAY = 86400
MOST_ATTEMPTS = 3  # so that a scan which brings the machine down cannot do so at every start

Status = Literal["receiving", "interrupted", "waiting", "failed", "done"]


@dataclass(frozen=True)
class State:
    """What is known of a spooled scan. Later releases must read it: add fields with defaults, and change none."""

    status: Status = "receiving"
    received: float = 0.0  # s since 1970
    attempts: int = 0  # reconstructions that failed, or were started and never heard of again
    offers: str | None = None  # for a water reference, the key of the scans that it fits
    water: str | None = None  # the name of the reference that this scan uses
    warnings: Sequence[str] = ()  # about the stream, for the result


class Entry:
    """One spooled scan, locked until `release`."""

    def __init__(self, spool: "Spool", name: str, stream: BinaryIO, state: State) -> None:
        self.spool, self.name, self.stream, self.state = spool, name, stream, state
        self.path = spool.stream_path(name)
        self.reply_path = self.path.with_suffix(".reply")
        self.size = os.fstat(stream.fileno()).st_size

    def append(self, message: bytes) -> None:
        """Write one message, whole or not at all. It is with the operating system when this returns."""
        limit = self.spool.settings.max_scan_gib
        if self.size + len(message) > limit * GIB:
            raise InputError(f"The scan is larger than {limit:g} GiB. The site can raise the setting max_scan_gib.")
        self.spool.reserve(len(message))
        try:
            rest = memoryview(message)
            while rest:
                rest = rest[os.write(self.stream.fileno(), rest) :]
        except OSError:
            self.stream.truncate(self.size)
            raise
        self.size += len(message)

    def update(self, **changes: Any) -> None:
        """Change the state. A disk too full for that stops nothing: recovery works from the stream."""
        self.state = replace(self.state, **changes)
        content = json.dumps({"format": FORMAT, **asdict(self.state)})
        try:
            _write_private(self.path.with_suffix(".json"), content.encode())
        except OSError as error:
            event("state-not-written", WARNING, scan=self.name, reason=error.strerror)

    def release(self) -> None:
        """Let others work on the scan."""
        self.stream.close()

    def remove(self) -> None:
        """Delete the scan's files, and release it."""
        with self.stream:
            for path in (self.path, self.reply_path, self.path.with_suffix(".json")):
                path.unlink(missing_ok=True)


class Spool:
    """The folder of raw scans, held to the site's limits."""

    def __init__(self, output: Path, settings: Settings) -> None:
        self.folder = (settings.spool_folder or output / "spool").absolute()
        self.output, self.settings = output.absolute(), settings
        self._lock = threading.RLock()
        self._used = 0
        try:
            output.mkdir(parents=True, exist_ok=True)
            self.folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            self.folder.chmod(0o700)
            self.secret = self._secret()
            self.tidy()
        except OSError as error:
            raise InputError(
                f"Cannot use the folder {error.filename or self.folder}: {error.strerror}. "
                "Choose one that this user can write to."
            ) from None

    def stream_path(self, name: str) -> Path:
        """Where a scan's messages are."""
        return self.folder / f"{name}.mrd"

    def create(self) -> Entry:
        """Start a new scan, named by the time alone."""
        name = f"{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(3)}"
        stream = open_private(self.stream_path(name), "xb")
        fcntl.flock(stream, fcntl.LOCK_EX)
        entry = Entry(self, name, stream, State())
        entry.update(received=time.time())
        return entry

    def claim(self, name: str) -> Entry | None:
        """Lock a scan. None if it is gone, or someone is working on it."""
        try:
            stream = self.stream_path(name).open("r+b")
        except OSError:
            return None
        with suppress(BlockingIOError):
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if state := self._state(name):
                return Entry(self, name, stream, state)
        stream.close()
        return None

    def states(self) -> dict[str, State]:
        """The state of each scan by its name, oldest first."""
        found = [(name, state) for name in self._names() if (state := self._state(name))]
        return dict(sorted(found, key=lambda pair: pair[1].received))

    def claim_each(self, status: Status) -> Iterator[Entry]:
        """Lock the scans of one status that nobody is working on, oldest first. The caller releases them."""
        for name, state in self.states().items():
            if state.status == status and (entry := self.claim(name)):
                if entry.state.status == status:
                    yield entry
                else:
                    entry.release()

    def reserve(self, size: int) -> None:
        """Count bytes that are about to be written, making room for them if need be."""
        with self._lock:
            limit = self.settings.max_spool_gib
            if self._used + size > limit * GIB:
                self.tidy(room=size)
            if self._used + size > limit * GIB:
                raise OSError(errno.EDQUOT, f"The spool has reached max_spool_gib ({limit:g} GiB)")
            self._used += size

    def tidy(self, room: int = 0) -> None:
        """Remove scans past their time, and as many reconstructed ones as it takes to leave `room` bytes."""
        with self._lock:
            settings, states = self.settings, self.states()
            sizes = {name: self._size(name) for name in states}
            self._used = sum(sizes.values())
            needed = {state.water for state in states.values() if state.status != "done"}
            for name, state in states.items():
                age = time.time() - state.received
                if name in needed or (state.offers and age < settings.water_reference_minutes * 60):
                    continue
                if state.status == "done":
                    due = age >= settings.keep_days * DAY or self._used + room > settings.max_spool_gib * GIB
                else:
                    due = state.status in ("interrupted", "failed") and age >= settings.keep_unfinished_days * DAY
                if due and self._remove(name):
                    self._used -= sizes[name]
                    event("removed", scan=name, status=state.status, days=f"{age / DAY:.1f}")

    def _names(self) -> list[str]:
        # Only names of our own making: `spool_folder` may hold other scans, which are not ours to remove.
        return [path.stem for path in self.folder.glob(f"{'[0-9]' * 8}-{'[0-9]' * 6}-{'[0-9a-f]' * 6}.mrd")]

    def _size(self, name: str) -> int:
        try:
            return self.stream_path(name).stat().st_size
        except FileNotFoundError:
            return 0

    def _state(self, name: str) -> State | None:
        """None for a scan that is gone, or that a later release wrote: that one is left alone."""
        path = self.stream_path(name)
        try:
            stored = json.loads(path.with_suffix(".json").read_bytes())
            known = {item.name: stored[item.name] for item in fields(State) if item.name in stored}
            return State(**known) if stored["format"] <= FORMAT else None
        except (OSError, ValueError, KeyError, TypeError):
            with suppress(OSError):
                return State(received=path.stat().st_mtime)
        return None

    def _remove(self, name: str) -> bool:
        entry = self.claim(name)
        if entry:
            entry.remove()
        return entry is not None

    def _secret(self) -> bytes:
        """The key of the hashes that stand for subjects. It is made once, by whichever process comes first."""
        with open_private(self.folder / "key", "a+b") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            file.seek(0)
            secret = file.read()
            if not secret:
                file.write(secret := secrets.token_bytes(32))
        return secret


def open_private(path: Path, mode: str) -> BinaryIO:
    """Open a binary file that, if it is new, only its owner can read."""
    return open(path, mode, opener=lambda name, flags: os.open(name, flags, 0o600))  # type: ignore[return-value]


def explain_disk(error: OSError) -> str:
    """The message for a write that failed."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"The server's disk is full: {error.strerror}. Free some space there, or lower the setting keep_days."
    return f"The server cannot use its disk: {error.strerror or error}."


def _write_private(path: Path, content: bytes) -> None:
    draft = path.with_suffix(".draft")
    try:
        with open_private(draft, "wb") as file:
            file.write(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
