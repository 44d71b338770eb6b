"""Unpack .gz and .zip files, within the limit of size."""

import gzip
import io
import zipfile
import zlib

from .._limits import MAX_BYTES, too_many_bytes

GZIP_MARK, ZIP_MARK = b"\x1f\x8b", b"PK\x03\x04"
_CHUNK = 1 << 20
_DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, NotImplementedError)
_ENCRYPTED = 0x1  # in a zip member's flags
_MOST_NAMED = 5


def _damaged(error: Exception) -> ValueError:
    return ValueError(f"it is damaged or cut short ({error}); copy or export it again")


def gunzip(data: bytes) -> bytes:
    """The size that a .gz states may be false, so it is first unpacked only to be measured."""
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            while file.read(_CHUNK):
                if file.tell() > MAX_BYTES:
                    raise too_many_bytes("unpacks to more than")
            file.seek(0)
            return file.read()
    except _DAMAGE as error:
        raise _damaged(error) from None


def open_zip(data: bytes) -> zipfile.ZipFile:
    """An archive or a workbook, whose members are safe to read."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except _DAMAGE as error:
        raise ValueError(
            f"it is not a readable .xlsx workbook or .zip ({error}); save it as CSV"
        ) from None
    members = archive.infolist()
    if sum(member.file_size for member in members) > MAX_BYTES:
        raise too_many_bytes("unpacks to more than")
    for member in members:
        if member.flag_bits & _ENCRYPTED:
            raise ValueError("it is locked with a password; unpack it first")
        # Only these two methods can be stopped at the size that the member states.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("it is packed by an unusual method; unpack it first")
    return archive


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return "[Content_Types].xml" in archive.namelist()


def only_file(archive: zipfile.ZipFile) -> tuple[str, bytes]:
    """The name and content of the one file. Folders and macOS's hidden files do not count."""
    if {"mimetype", "content.xml"} <= set(archive.namelist()):
        raise ValueError("it is an OpenDocument file; save it as .xlsx or CSV")
    members = [
        member
        for member in archive.infolist()
        if not (member.is_dir() or member.filename.rpartition("/")[2].startswith("."))
    ]
    if len(members) != 1:
        names = ", ".join(repr(member.filename) for member in members[:_MOST_NAMED])
        raise ValueError(
            f"the archive holds {len(members)} files ({names}), not one; unpack it, and name the "
            "file of the test"
        )
    try:
        with archive.open(members[0]) as file:
            # With no count, `read` would unpack all that is there before it looked at the size.
            return members[0].filename, file.read(members[0].file_size + 1)
    except _DAMAGE as error:
        raise _damaged(error) from None
