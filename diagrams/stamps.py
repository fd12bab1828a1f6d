"""Marking an image with a digest of its DOT source and of itself.

Images differ with the fonts and the Graphviz at hand, so a committed one cannot be checked by
drawing it again.
"""

import hashlib
import re
import struct
import zlib


def stamp(image: bytes, source: str, kind: str) -> bytes:
    if kind == "svg":
        image = image.replace(b"\r\n", b"\n")
    digest = hashlib.sha256(source.encode() + image).hexdigest().encode()
    if kind == "png":  # a text chunk, before the closing one
        chunk = b"tEXtholdband\0" + digest
        mark = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        return image[:-12] + mark + image[-12:]
    return image + (b"<!-- holdband %s -->\n" if kind == "svg" else b"%% holdband %s\n") % digest


def is_stamped(data: bytes, source: str, kind: str) -> bool:
    if kind == "svg":  # git may have changed the line ends
        data = data.replace(b"\r\n", b"\n")
    mark = rb"(?s).{4}tEXtholdband\0.{68}" if kind == "png" else rb"(<!--|%) holdband \w{64}.*\n"
    return stamp(re.sub(mark, b"", data), source, kind) == data
