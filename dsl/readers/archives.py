"""Opens zip archives that are safe to unpack."""

import zipfile

from hadvi.dsl.readers.file import DataFile

_MAX_RATIO = 1032  # the most that deflate can shrink anything


def open_archive(file: DataFile) -> zipfile.ZipFile:
    """No member gives more than its `file_size`, so a reader can check that first."""
    archive = zipfile.ZipFile(file.stream)
    for member in archive.infolist():
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # others unpack without a bound
            raise ValueError("its kind of compression is not supported")
        if member.file_size > _MAX_RATIO * min(member.compress_size, file.size):
            raise ValueError(f"'{member.filename}' claims {member.file_size:,} bytes, more than it can hold")
    return archive
