"""The folder into which a campaign writes its certificates."""

import re
import zlib
from dataclasses import replace
from pathlib import Path

from crosscheck.certification.certificate_files import write_certificate
from crosscheck.runs.jobs import LogRow
from rcmsp import InputError

MOST_CHARACTERS = 100  # of a loop's name in that of a file


def made_folder(path: Path) -> Path:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot be made a folder: {error.strerror}", file=str(path)) from None
    return path


class CertificateFolder:
    def __init__(self, path: Path) -> None:
        self._path = made_folder(path)

    def saved(self, row: LogRow) -> LogRow:
        """Write a row's certificate, and return the row with the name of the file in its place."""
        facts = dict(row.certification or {})
        if certificate := facts.pop("certificate", None):
            facts["file"] = str(self._file(row))
            write_certificate(certificate, self._file(row))
        return replace(row, certification=facts)

    def _file(self, row: LogRow) -> Path:
        """The path for a row's certificate. A checksum keeps apart namesakes, and questions with other limits."""
        name = re.sub(r"[^A-Za-z0-9_-]+", "_", Path(row.loop).name)[-MOST_CHARACTERS:]
        period = f".period-{row.question.period}" if row.question.period else ""
        checksum = zlib.crc32(ascii((row.loop, row.hash, row.question)).encode())
        return self._path / f"{name}.{row.question.objective}{period}.{checksum:08x}.json"

    def holds(self, row: LogRow) -> bool:
        """Whether a row from an earlier run leaves nothing to write."""
        facts = row.certification or {}
        written = facts.get("file") == str(self._file(row)) and self._file(row).is_file()
        return written or facts.get("status") != "certified"
