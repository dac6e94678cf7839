"""The one file inside a zip archive."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import PurePosixPath

from betimes.base.errors import BetimesError, listed
from betimes.files import limits
from betimes.files.text import BLOCK_BYTES, ZIP, check_size, joined, peek

WORKBOOK = "xl/workbook.xml"
_NOTES = ("readme", "license", "licence")


def unzipped(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """What a zip archive holds. Any other stream, a workbook included, stays as it is."""
    head, blocks = peek(blocks)
    if not head.startswith(ZIP):
        yield from blocks
        return
    content = joined(blocks, limits.WORKBOOK_BYTES)
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if WORKBOOK in archive.namelist():
            yield content
            return
        produced = 0
        with archive.open(_only_file(archive)) as member:
            while block := member.read(BLOCK_BYTES):
                produced += len(block)
                check_size(len(content), produced)
                yield block
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise BetimesError(
            f"the workbook or zip archive is damaged or cut short ({error})"
        ) from None
    except RuntimeError:
        raise BetimesError(
            "the zip archive has a password or an unusual compression; unpack it"
        ) from None


def _only_file(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    """Notes, and the hidden files that macOS adds, do not count."""
    files = [
        member
        for member in archive.infolist()
        if not member.is_dir()
        and not PurePosixPath(member.filename).name.lower().startswith((".", *_NOTES))
    ]
    if len(files) != 1:
        raise BetimesError(f"this is a zip archive of {listed(archive.namelist(), 3)}; unpack it")
    # Python inflates only these two a block at a time, which the limit on size relies on.
    if files[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise BetimesError("the zip archive has an unusual compression; unpack it")
    return files[0]
