"""Synthetic documents of each type that the day's apps open. The name decides the content."""

import random
import string
import struct
import zlib
from pathlib import Path

from ..system import MIB
from .schedule import Shape

PICTURE_SIDE = 512
FILM_WIDTH, FILM_HEIGHT, FILM_FRAMES_PER_S = 640, 480, 25


def prose(generator: random.Random, lines: int) -> list[str]:
    def word() -> str:
        return "".join(generator.choices(string.ascii_lowercase, k=generator.randint(2, 9)))

    return [" ".join(word() for _ in range(10)) for _ in range(lines)]


def pdf(lines: list[str]) -> bytes:
    text = "BT /F 11 Tf 14 TL 60 780 Td " + " ".join(f"({line})'" for line in lines) + " ET"
    objects = ["<</Type/Catalog/Pages 2 0 R>>", "<</Type/Pages/Kids[3 0 R]/Count 1>>",
               "<</Type/Page/Parent 2 0 R/MediaBox[0 0 595 842]/Contents 4 0 R"
               "/Resources<</Font<</F<</Type/Font/Subtype/Type1/BaseFont/Helvetica>>>>>>>>",
               f"<</Length {len(text)}>>stream\n{text}\nendstream"]
    body, index = "%PDF-1.4\n", "0000000000 65535 f \n"
    for number, content in enumerate(objects, 1):
        index += f"{len(body):010} 00000 n \n"
        body += f"{number} 0 obj\n{content}\nendobj\n"
    size = len(objects) + 1
    return (f"{body}xref\n0 {size}\n{index}trailer<</Size {size}/Root 1 0 R>>\n"
            f"startxref\n{len(body)}\n%%EOF\n").encode()


def png(generator: random.Random) -> bytes:
    def chunk(content: bytes) -> bytes:
        length, checksum = len(content) - 4, zlib.crc32(content)
        return struct.pack("!I", length) + content + struct.pack("!I", checksum)

    rows = b"".join(b"\0" + generator.randbytes(3 * PICTURE_SIDE) for _ in range(PICTURE_SIDE))
    header = struct.pack("!IIBBBBB", PICTURE_SIDE, PICTURE_SIDE, 8, 2, 0, 0, 0)
    chunks = (b"IHDR" + header, b"IDAT" + zlib.compress(rows), b"IEND")
    return b"\x89PNG\r\n\x1a\n" + b"".join(map(chunk, chunks))


def film(generator: random.Random, size_bytes: int) -> bytes:
    """The frames are not compressed, so that playing reads much and computes little."""
    frame = b"FRAME\n" + generator.randbytes(FILM_WIDTH * FILM_HEIGHT * 3 // 2)
    header = f"YUV4MPEG2 W{FILM_WIDTH} H{FILM_HEIGHT} F{FILM_FRAMES_PER_S}:1 Ip C420jpeg\n"
    return header.encode() + frame * (size_bytes // len(frame))


def text_document(generator: random.Random, suffix: str) -> str:
    lines = prose(generator, generator.randint(50, 400))
    if suffix == "html":
        return "<!doctype html><title>A page</title>" + "".join(f"<p>{line}\n" for line in lines)
    if suffix == "rtf":
        return "{\\rtf1\\ansi " + "".join(f"{line}\\par\n" for line in lines) + "}"
    if suffix == "csv":
        return "".join(f"{generator.random()},{generator.random()}\n" for _ in lines)
    if suffix == "cpp":
        body = "".join(f'    std::cout << "{line}\\n";\n' for line in lines)
        return f"#include <iostream>\n\nint main()\n{{\n{body}}}\n"
    return "\n".join(lines) + "\n"


def content(name: str, shape: Shape) -> bytes:
    generator, suffix = random.Random(name), Path(name).suffix[1:]
    if suffix == "bin":
        return generator.randbytes(MIB) * shape.copy_mib
    if suffix == "y4m":
        return film(generator, shape.film_mib * MIB)
    if suffix == "png":
        return png(generator)
    if suffix == "pdf":
        return pdf(prose(generator, 50))
    return text_document(generator, suffix).encode()
