"""Unpack .gz and .zip files, within the limit of size."""

import gzip
import io
import zipfile
import zlib

from .._limits import require_bytes

GZIP_MARK, ZIP_MARK = b"\x1f\x8b", b"PK\x03\x04"
_CHUNK = 1 << 20
_DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, NotImplementedError)
_ENCRYPTED = 0x1  # in a zip member's flags
_MOST_NAMED = 5


def _gunzip(data: bytes) -> bytes:
    """The content of a .gz. Its stated size may be false, so it is first only measured."""
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
        while file.read(_CHUNK):
            require_bytes(file.tell())
        file.seek(0)
        return file.read()


def _open_zip(data: bytes) -> zipfile.ZipFile:
    """An archive or a workbook, whose members are safe to read."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except _DAMAGE as error:
        raise ValueError(
            f"it is not a readable .xlsx workbook or .zip ({error}); save it as CSV"
        ) from None
    members = archive.infolist()
    require_bytes(sum(member.file_size for member in members))
    for member in members:
        if member.flag_bits & _ENCRYPTED:
            raise ValueError("it is locked with a password; unpack it first")
        # Only these two methods can be stopped at the size that the member states.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("it is packed by an unusual method; unpack it first")
    return archive


def is_workbook(data: bytes) -> bool:
    return data.startswith(ZIP_MARK) and "[Content_Types].xml" in _open_zip(data).namelist()


def _only_file(archive: zipfile.ZipFile) -> tuple[str, bytes]:
    """The name and content of the one file. Folders and macOS's hidden files do not count."""
    if {"mimetype", "content.xml"} <= set(archive.namelist()):
        raise ValueError("it is an OpenDocument file; save it as .xlsx or CSV")
    files = (member for member in archive.infolist() if not member.is_dir())
    members = [file for file in files if not file.filename.rpartition("/")[2].startswith(".")]
    if len(members) != 1:
        names = ", ".join(repr(member.filename) for member in members[:_MOST_NAMED])
        raise ValueError(
            f"the archive holds {len(members)} files ({names}), not one; unpack it, and name the "
            "file of the test"
        )
    with archive.open(members[0]) as file:
        # With no count, `read` would unpack all that is there before it looked at the size.
        return members[0].filename, file.read(members[0].file_size + 1)


def unpacked(data: bytes, name: str, notes: list[str]) -> tuple[bytes, str]:
    """The file inside an archive, with its name. Anything else comes back as it is."""
    try:
        if data.startswith(GZIP_MARK):
            return _gunzip(data), name.removesuffix(".gz")
        if data.startswith(ZIP_MARK) and not is_workbook(data):
            name, data = _only_file(_open_zip(data))
            notes.append(f"read {name!r} from the archive")
    except _DAMAGE as error:
        raise ValueError(f"it is damaged or cut short ({error}); copy or export it again") from None
    return data, name
