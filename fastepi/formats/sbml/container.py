"""Telling SBML from a model file by its first bytes, and unpacking and decoding it."""

import io
import re
import zlib
from contextlib import suppress

from fastepi._files import text_of
from fastepi.algebra.limits import MAX_FILE_BYTES
from fastepi.errors import LimitError, ModelError

_GZIP, _ZIP, _BZIP2 = b"\x1f\x8b", b"PK\x03\x04", rb"BZh[1-9]1AY&SY"
# No TOML starts with "<". The bytes before it are spaces, byte-order marks and halves of UTF-16.
_XML = rb"[\s\0\xef\xbb\xbf\xfe\xff]*+<"
_CODE_PAGE = re.compile(
    rb"<\?xml[^>]*encoding=.((?:iso|latin|windows|cp|koi|shift|euc|gb|big)[\w-]*)", re.IGNORECASE
)


def is_sbml(data: bytes) -> bool:
    """Whether a file's bytes are XML or compressed, and so can only be meant as SBML."""
    return data.startswith((_GZIP, _ZIP)) or any(re.match(start, data) for start in (_BZIP2, _XML))


def xml_text(data: bytes) -> str:
    """The XML of a file, in UTF-8 if it can be, or else in the encoding that it declares."""
    xml = _unpacked(data)
    declared = _CODE_PAGE.match(xml)
    for encoding in ("utf-8-sig", *([declared[1].decode()] if declared else [])):
        with suppress(UnicodeError, LookupError):
            if "\0" not in (text := xml.decode(encoding)):
                return text
    return text_of(xml, "The file")


def _unpacked(data: bytes) -> bytes:
    """The XML in ``data``. No more than the limit on a model file is ever decompressed."""
    if re.match(_XML, data):
        return data
    import bz2
    import gzip
    import zipfile

    try:
        if data.startswith(_ZIP):
            archive = zipfile.ZipFile(io.BytesIO(data))
            member = archive.getinfo(_only_model(archive.namelist()))
            # zipfile bounds what it decompresses at a time only for this method.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ModelError("The archive is compressed in an unusual way. Unpack it first.")
            xml = archive.open(member).read(MAX_FILE_BYTES + 1)
        else:
            opened = gzip.open if data.startswith(_GZIP) else bz2.open
            xml = opened(io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
    except ModelError:
        raise
    except (OSError, EOFError, RuntimeError, ValueError, zlib.error, zipfile.BadZipFile) as error:
        raise ModelError(f"The compressed file cannot be unpacked: {error}.") from None
    if len(xml) > MAX_FILE_BYTES:
        raise LimitError(
            f"The file is too large when unpacked: the limit is {MAX_FILE_BYTES // 2**20} MB."
        )
    if not re.match(_XML, xml):
        raise ModelError("The compressed file holds no SBML. Unpack it first.")
    return xml


def _only_model(names: list[str]) -> str:
    """The one SBML file of an archive, which may be a COMBINE archive with its manifest."""
    models = [
        name
        for name in names
        if name.lower().endswith((".xml", ".sbml"))
        and name.lower() not in ("manifest.xml", "metadata.xml")
        and not name.startswith("__MACOSX/")
    ]
    if len(models) != 1:
        raise ModelError(
            f"The archive has {len(models)} XML files that could be the model. Unpack it, and "
            "load the SBML file."
        )
    return models[0]
