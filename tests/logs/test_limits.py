"""What is too large is refused before its memory is taken."""

import gzip
import io
import json
import struct
import subprocess
import sys
import zipfile
import zlib

import numpy as np
import pytest

import ctrlrules as cr

MEGABYTE = b"0,1,2\n" * 166_667
# After the imports, the reader may take this many more megabytes of address space.
ALLOWANCE = 120
CAPPED = f"""
import json, resource, sys
import ctrlrules as cr, openpyxl, scipy.io
read = cr.read_log
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + {ALLOWANCE} * 10**6,) * 2)
said = []
for path in sys.argv[1:]:
    try:
        said.append(repr(read(path)))
    except (ValueError, MemoryError) as error:
        said.append(repr(error))
print(json.dumps(said))
"""


def zip_bomb():
    data = io.BytesIO()
    with (
        zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("log.csv", "w") as file,
    ):
        for _ in range(310):
            file.write(MEGABYTE)
    return data.getvalue()


def as_workbook(archive):
    """The same archive, with the file that marks it as Excel's."""
    data = io.BytesIO(archive)
    with zipfile.ZipFile(data, "a") as opened:
        opened.writestr("[Content_Types].xml", "")
    return data.getvalue()


def understated(archive):
    """The same archive, whose directory gives the first file 1000 bytes."""
    place = archive.index(b"PK\x01\x02") + 24
    return archive[:place] + struct.pack("<I", 1000) + archive[place + 4 :]


def matlab_bomb():
    variable = zlib.compress(bytes(10**6))
    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM"
    return header + (struct.pack("<II", 15, len(variable)) + variable) * 310


def wide(mark, rows=10):
    header = mark.join(f"tag{k}" for k in range(200_000))
    return "\n".join([header, *[mark.join(["1"] * 200_000)] * rows]).encode()


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is that of Linux")
@pytest.mark.slow
def test_bombs_and_wide_files_are_refused_under_a_cap_on_memory(saved):
    archive = zip_bomb()
    too_large, too_wide = "unpacks to more than the limit of 300 MB", "limit of 500 columns"
    cases = {
        "bomb.gz": (gzip.compress(MEGABYTE) * 3000, too_large),
        "bomb.zip": (archive, too_large),
        "bomb.xlsx": (as_workbook(archive), too_large),
        "understated.zip": (understated(archive), "damaged"),
        "bomb.mat": (matlab_bomb(), too_large),
        "wide.csv": (wide(","), too_wide),
        "wide.txt": (wide(" "), too_wide),
        "wide.csv.gz": (gzip.compress(wide(";")), too_wide),
        "no header.tsv": (wide("\t").partition(b"\n")[2], too_wide),
        "one row.csv": (wide(",", 1).partition(b"\n")[2], too_wide),
    }
    paths = [saved(content, name) for name, (content, _) in cases.items()]
    done = subprocess.run([sys.executable, "-c", CAPPED, *paths], capture_output=True, check=True)
    for said, (name, (_, cause)) in zip(json.loads(done.stdout), cases.items(), strict=True):
        assert said.startswith("ValueError") and cause in said, name


def test_a_table_in_memory_has_the_same_limits():
    with pytest.raises(ValueError, match="limit of 500 columns"):
        cr.read_log({f"tag{k}": [1.0] * 10 for k in range(501)})
    with pytest.raises(ValueError, match="limit of 2000000 rows"):
        cr.read_log(np.broadcast_to(1.0, (10**9, 3)))
