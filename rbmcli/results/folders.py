"""Finds the folder for an experiment's results, and keeps a second run out of it."""

from __future__ import annotations

import contextlib
import errno
import logging
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import filelock

from rbmcli.errors import Place, SpecError
from rbmcli.results.manifest import read_manifest
from rbmcli.spec.experiment import Experiment

LOCK = ".lock"
_WINDOWS = sys.platform == "win32"
# The characters that Windows forbids, and the first letter of its devices' names.
_NOT_ON_WINDOWS = re.compile(r'[?<>|*:"]|^(?=(?:CON|PRN|AUX|NUL|COM\d|LPT\d) *(?:\.|$)).', re.IGNORECASE)
_log = logging.getLogger(__name__)


def results_folder(out: Path, experiment: Experiment) -> Path:
    """`out/<name>`. Where a folder cannot have that name, `why?` is written `why%3F`."""
    plain = out / experiment.name
    portable = out / _NOT_ON_WINDOWS.sub(lambda match: f"%{ord(match[0]):02X}", experiment.name)
    if plain != portable and (_WINDOWS or not os.path.exists(plain)):
        return portable if _WINDOWS or os.path.exists(portable) or _is_refused(plain) else plain
    if experiment.numeric_name and not os.path.exists(plain):
        return earlier if _holds(earlier := out / experiment.numeric_name, experiment) else plain
    return plain


def _is_refused(folder: Path) -> bool:
    """A Windows share or a memory stick refuses those names on any system, and only trying tells."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        return error.errno in (errno.EINVAL, errno.ENOENT, errno.EILSEQ)
    return False


def _holds(folder: Path, experiment: Experiment) -> bool:
    """Only release 0.1 recorded a name as a number."""
    with contextlib.suppress(SpecError):
        if manifest := read_manifest(folder):
            name = manifest["spec"].get("name")
            return name == experiment.name or isinstance(name, int | float)
    return False


@contextlib.contextmanager
def claimed(folder: Path, option: str) -> Iterator[None]:
    """Makes the folder, and locks it until the process ends at the latest. `option` is what chose it."""
    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            # Found out now, and not when hours of work are to be exported.
            with tempfile.TemporaryFile(dir=folder) as trial:
                lockable = _can_lock(trial)
            if lockable:
                stack.enter_context(filelock.FileLock(folder / LOCK, timeout=0))
        except filelock.Timeout:
            remedy = f"Wait for it to end, or choose another {option}"
            raise SpecError("another run is writing here", remedy, place=Place(str(folder))) from None
        except OSError as error:
            problem = f"cannot write here ({error.strerror})"
            raise SpecError(problem, f"Choose another {option}", place=Place(str(folder))) from None
        if not lockable:
            problem = "this filesystem cannot lock files (flock), so nothing keeps a second run out"
            _log.warning("%s: %s. Run one at a time here, or choose another %s.", folder, problem, option)
        yield


def _can_lock(trial: IO[bytes]) -> bool:
    """Some NFS and Lustre mounts cannot. Each version of filelock reports that in a way of its own."""
    try:
        import fcntl

        fcntl.flock(trial.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except ImportError:  # Windows locks by other means.
        return True
    except OSError:
        return False
    return True
