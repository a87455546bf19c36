"""Standard output and error that hold any letter, and outlive a reader such as `head`."""

from __future__ import annotations

import contextlib
import errno
import os
import sys
from collections.abc import Iterator
from typing import Any

from rbmcli.errors import RunError

# Windows reports a closed pipe as EINVAL.
_READER_GONE = (errno.EPIPE, errno.EINVAL, errno.ECONNRESET)


class _Steady:
    """A text stream that drops what nobody reads, so that the command still does all its work."""

    def __init__(self, stream: Any, essential: bool) -> None:
        self._stream, self._essential = stream, essential

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._surviving():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._surviving():
            self._stream.flush()

    @contextlib.contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # Or Python would fail again on what is still buffered, when it exits.
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
            if self._essential and error.errno not in _READER_GONE:
                raise RunError(f"cannot write the output: {error.strerror}. Send it elsewhere.") from None


def use_utf_8(stream: Any) -> None:
    """For a file or a pipe, which Windows would give a code page that lacks most letters."""
    if hasattr(stream, "reconfigure") and not stream.isatty():
        stream.reconfigure(encoding="utf-8", errors="backslashreplace")


@contextlib.contextmanager
def steady_streams() -> Iterator[None]:
    """Stands in for `sys.stdout` and `sys.stderr`, either of which may even be closed from the start."""
    with open(os.devnull, "w", encoding="utf-8") as nowhere:
        out, err = streams = [stream or nowhere for stream in (sys.stdout, sys.stderr)]
        for stream in streams:
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")
            if "PYTHONIOENCODING" not in os.environ:
                use_utf_8(stream)
        with (
            contextlib.redirect_stdout(_Steady(out, essential=True)),
            contextlib.redirect_stderr(_Steady(err, essential=False)),
        ):
            try:
                yield
            finally:
                sys.stderr.flush()
