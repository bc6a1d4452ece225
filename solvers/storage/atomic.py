"""Files that are replaced whole or not at all, and only where nothing is lost."""

import errno
import hashlib
import itertools
import os
import shutil
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from hbeta.errors import InputError
from solvers.storage.locks import BusyError, holding

PathLike: TypeAlias = str | os.PathLike[str]
#: Bytes in a file's name, on the common file systems.
_LONGEST_NAME = 255
_SECONDS_TO_WAIT = 30


class WriteError(OSError):
    """The machine could not write a file, as on a full disk. `finished` is the result that it was for, if any."""

    finished: Any = None

    def __str__(self) -> str:
        remedy = " Free some room on that disk." if self.errno in (errno.ENOSPC, errno.EDQUOT) else ""
        return f"Cannot write {self.filename}: {str(self.strerror).rstrip('.')}.{remedy}"


@contextmanager
def writing(path: PathLike, finished: Any = None) -> Iterator[None]:
    """Turns a fault of the machine into a WriteError, which names this file and not its draft."""
    try:
        yield
    except WriteError as error:
        error.finished = error.finished if finished is None else finished
        raise
    except (FileNotFoundError, PermissionError):
        raise  # callers may catch these by their class, and they name their file
    except OSError as error:
        named = WriteError(error.errno, os.strerror(error.errno) if error.errno else str(error), os.fspath(path))
        named.finished = finished
        raise named from error


def beside(target: Path, ending: str) -> Path:
    """The target's name with an ending. One that would be too long is cut, and kept apart by a digest."""
    name = target.name + ending
    if len(os.fsencode(name)) > _LONGEST_NAME:
        name = f"{target.name[:40]}-{_digest(target)}{ending}"
    return target.with_name(name)


def _digest(target: Path) -> str:
    return hashlib.sha256(os.fsencode(target.name.casefold())).hexdigest()[:12]


def require_not_input(path: PathLike | None, inputs: Iterable[PathLike]) -> None:
    """Refuses an output that is one of the `inputs`, under any name or link. None stands for no output."""
    if path is None or not os.path.exists(path):
        return
    if any(os.path.exists(each) and os.path.samefile(path, each) for each in inputs):
        raise InputError(
            f"{path} is an input of this command or of its case, and would be overwritten. Choose another name."
        )


def writable(path: PathLike, inputs: Iterable[PathLike] = ()) -> Path:
    """The path, once it is known that a file can be put there. Call it before long work."""
    target = Path(path)
    try:
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {target}: the folder {target.parent} does not exist. Create it first.")
        found = target.stat()
    except FileNotFoundError:
        found = None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot write {target}: {getattr(error, 'strerror', error)}. Choose another name.") from None
    if found and not stat.S_ISREG(found.st_mode):
        raise InputError(f"Cannot write {target}: it is a folder or a device. Give the name of a file.")
    require_not_input(target, inputs)
    if found and not (found.st_mode & 0o222 and os.access(target, os.W_OK)):
        raise InputError(f"Cannot write {target}: the file is read-only. Choose another name.")
    if not os.access(target.resolve().parent, os.W_OK):
        raise InputError(f"Cannot write {target}: the folder is read-only. Choose another.")
    return target


@contextmanager
def claiming(path: PathLike, patience: float = 0) -> Iterator[None]:
    """Keeps other writers from a file, and clears the draft of one that was killed."""
    target = Path(path).resolve()
    try:
        with holding(target.with_name(f".hbeta-{_digest(target)}.lock"), patience):
            _draft(target).unlink(missing_ok=True)
            yield
    except BusyError:
        raise InputError(f"Another run is writing {path}. Wait for it to end, or choose another name.") from None


def _draft(target: Path) -> Path:
    # Writers tell the format by the ending.
    return target.with_name(f".hbeta-{_digest(target)}.part{target.suffix[:12]}")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A draft to write to, which takes the place of `path`, and its mode and owner, only if all goes well."""
    target = writable(path).resolve()
    draft = _draft(target)
    with writing(path), claiming(target, _SECONDS_TO_WAIT):
        try:
            if old := target.stat() if target.exists() else None:
                draft.touch(0o600)
            yield draft
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            if old:
                with suppress(OSError, AttributeError):
                    os.chown(draft, old.st_uid, old.st_gid)
                with suppress(OSError):
                    draft.chmod(stat.S_IMODE(old.st_mode))
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)


def keep_a_copy(path: PathLike, replacement: str) -> Path | None:
    """Of a file that is about to be replaced by a different text. An earlier copy is never overwritten."""
    target = writable(path)
    old = target.read_bytes() if target.exists() else b""
    if old.replace(b"\r\n", b"\n") in (b"", replacement.encode()):
        return None
    for count in itertools.count(1):
        copy = beside(target, ".bak" if count == 1 else f".bak{count}")
        if not os.path.lexists(copy):
            with replacing(copy) as draft:
                shutil.copy2(target, draft)
        if copy.is_file() and copy.read_bytes() == old:
            break
    return copy
