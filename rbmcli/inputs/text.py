"""The one place where users' files are opened and decoded."""

from __future__ import annotations

from pathlib import Path

from rbmcli.errors import SpecError


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > limit or len(content := file.read(limit + 1)) > limit
    except FileNotFoundError:
        raise SpecError(
            f"there is no file {path}", "Check the name; a path inside a spec is relative to that spec"
        ) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise SpecError(f"cannot read {path} ({reason})", "Name a file that you may read") from None
    if too_large:
        raise SpecError(f"{path} is larger than {limit // 2**20} MB", "Use a smaller file")
    return content


def read_text(path: Path, limit: int) -> str:
    try:
        return read_bytes(path, limit).decode("utf-8-sig")
    except UnicodeDecodeError:
        raise SpecError(f"{path} is not UTF-8 text", "Save it as UTF-8") from None
