"""A file's format by its first bytes: extensions lie, and standard input has none."""

import re
from typing import IO, Literal, TypeAlias, get_args

from lcpm_py.errors import InputError

Format: TypeAlias = Literal[
    "csv",
    "tsv",
    "whitespace",
    "xlsx",
    "parquet",
    "feather",
    "sav",
    "por",
    "dta",
    "sas7bdat",
    "xpt",
    "rds",
    "rdata",
]
FORMATS: tuple[Format, ...] = get_args(Format)
TEXT_FORMATS = {"csv": None, "tsv": "\t", "whitespace": " "}

_SIGNATURES: dict[Format, bytes] = {
    "xlsx": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1[\x00-\x1f]",
    "feather": rb"ARROW1\0|FEA1\0|\xff{4}..[\0-\x0f]\0",
    "sav": rb"\$FL[23]@",
    "por": rb".{0,164}ASCII SPSS PORT FILE|.{456,470}SPSSPORT",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xpt": rb"HEADER RECORD\*{7}LIB",
    "rds": rb"X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n",
    "rdata": rb"RD[XAB][23]\r?\n[XAB]\r?\n",
}
_NOT_READ = {
    "a PDF document": rb"%PDF-",
    "an RTF document": rb"\{\\rtf",
    "JSON": rb'(\xef\xbb\xbf)?\s*(\[\s*)?(\{\s*"[^"\n]*"\s*:|\[\s*\[)',
    "a web page or XML": rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)\b",
    "an SQLite database": rb"SQLite format 3\0",
    "a SAS CPORT file": rb"\*\*COMPRESSED\*\*",
    "a SAS catalog, which holds labels but no data": rb"\0{12}\xc2\xea\x81\x63",
    "a tar, 7z, rar or zstd archive": rb".{257}ustar[\0 ]|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd",
}


def first_bytes(file: IO[bytes]) -> bytes:
    file.seek(0)
    start = file.read(4096)
    file.seek(0)
    return start


def detect_format(file: IO[bytes]) -> Format:
    start = first_bytes(file)
    for name, signature in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return name
    for kind, signature in _NOT_READ.items():
        if re.match(signature, start, re.DOTALL):
            raise not_read(kind)
    return "csv"


def not_read(kind: str) -> InputError:
    return InputError(
        f"The file is {kind}. Save the table as CSV, or as an Excel, Parquet, Feather, SPSS, "
        "Stata, SAS or R data file."
    )
