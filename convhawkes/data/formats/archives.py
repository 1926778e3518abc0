"""Compressed files and zip archives, expanded within `limits.expanded_bytes`."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Limits

ZIP = b"PK\3\4"
_COMPRESSIONS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_GZIP_BEST_RATIO = 1032  # the most that deflate can compress
_LARGE = 1 << 27  # bytes; past this, the whole size is checked before more is written


@dataclass
class Expander:
    """Expands files into temporary folders, which last as long as `cleanup`."""

    limits: Limits
    cleanup: ExitStack
    total: int = 0

    def members(self, path: Path) -> list[str]:
        """The files in a zip archive, without those that operating systems add."""
        with zipfile.ZipFile(path) as archive:
            self._check(path, sum(member.file_size for member in archive.infolist()))
            names = sorted(archive.namelist())
        return [name for name in names if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)]

    def member(self, path: Path, name: str) -> Path:
        with zipfile.ZipFile(path) as archive:
            try:
                stream = archive.open(name)
            except RuntimeError as error:
                raise ValueError("it needs a password, or another program, to unpack") from error
            return self._write(stream, path, PurePosixPath(name.replace("\\", "/")).name)

    def expanded(self, path: Path, magic: bytes) -> Path | None:
        """Decompress a gzip, bzip2 or xz file; None if `magic`, its first bytes, shows none."""
        opener = next((o for start, o in _COMPRESSIONS.items() if re.match(start, magic)), None)
        if opener is gzip.open:
            with path.open("rb") as file:
                size = file.seek(-4, 2)
                stated = int.from_bytes(file.read(), "little")  # modulo 4 GiB; noise if cut short
            self._check(path, stated if stated <= _GZIP_BEST_RATIO * size else 0)
        name = re.sub(r"(?i)(?<=.)\.(gz|bz2|xz)$", "", path.name)
        return self._write(opener(path), path, name, opener) if opener else None

    def _write(self, stream: IO[bytes], source: Path, name: str, reopen: Any = None) -> Path:
        path = Path(self.cleanup.enter_context(tempfile.TemporaryDirectory())) / name
        with stream, path.open("wb", buffering=0) as file:
            while block := stream.read(1 << 22):
                self._check(source, len(block))
                if reopen and file.tell() > _LARGE:  # measuring is faster than writing
                    self._measure(reopen(source), source, -file.tell())
                    reopen = None
                self.total += len(block)
                try:
                    while block:
                        block = block[file.write(block) :]
                except OSError as error:
                    raise InputError(
                        f"Cannot expand {source.name}: {error.strerror}. Set TMPDIR to a folder "
                        "with more room."
                    ) from error
        return path

    def _measure(self, stream: IO[bytes], source: Path, size: int) -> None:
        with stream:
            while block := stream.read(1 << 20):
                size += len(block)
                self._check(source, size)

    def _check(self, path: Path, more: int) -> None:
        self.limits.check("expanded_bytes", self.total + more, f"Give {path.name} uncompressed")
