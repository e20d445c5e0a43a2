"""Text files: users' own in any encoding, and ours in UTF-8."""

import codecs
import io
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from labctl.data.limits import MAX_LINE_LENGTH
from labctl.errors import InputError
from labctl.writing import require_writable, spare_ending, write_whole

BACKSLASH_ADVICE = (
    "a backslash between double quotes is an escape, so write paths with forward slashes or in "
    "single quotes"
)
_BLOCK = 2**16  # characters
# What YAML makes of a backslash and a letter between double quotes, as in "raw\thru.s2p".
_ESCAPED = re.compile("[\0-\x1f\x85\u2028\u2029]")
_NOT_UTF_8 = re.compile("[\udc80-\udcff]")
_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PICKLE = "this is a Python pickle, which could run code and is never opened; export Touchstone"
_NOT_TEXT = {
    **{b"\x80" + bytes([protocol]): _PICKLE for protocol in range(2, 6)},
    **dict.fromkeys((b"ccopy_reg\n", b"cnumpy", b"cskrf", b"(dp0\n", b"(lp0\n"), _PICKLE),
    **dict.fromkeys(
        (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"),
        "this is a workbook or an archive; save the table as CSV",
    ),
}


def read_text(path: Path, most_bytes: int) -> str:
    """Return a file's text, or refuse it if it is larger than `most_bytes`."""
    return "".join(_decoded(path, most_bytes))


def read_lines(path: Path, most_bytes: int) -> Iterator[tuple[int, str]]:
    """Yield the lines that are not blank, with their numbers, without holding the whole file."""
    for first, block in read_blocks(path, most_bytes):
        yield from numbered_lines(first, block)


def read_blocks(path: Path, most_bytes: int) -> Iterator[tuple[int, str]]:
    """Yield stretches of whole lines, each with the number of its first line."""
    first = 1
    for block in _decoded(path, most_bytes):
        yield first, block
        first += block.count("\n")


def numbered_lines(first: int, block: str) -> Iterator[tuple[int, str]]:
    """Yield a block's lines that are not blank, numbered from `first`."""
    lines = enumerate(block.split("\n"), start=first)
    return ((number, line.strip(" ")) for number, line in lines if line and not line.isspace())


def find_file(folder: Path, name: str) -> Path:
    """Return the path of `name` in `folder`.

    Letter case, and whether an accent is stored apart from its letter as macOS does, are ignored
    if that leaves one file.
    """

    def folded(text: str) -> str:
        return unicodedata.normalize("NFC", text).lower()

    path = folder
    for part in Path(name).parts:
        try:
            others = () if (path / part).exists() else path.iterdir()
            alike = [x for x in others if folded(x.name) == folded(part)]
        except (OSError, ValueError):
            alike = []
        path = alike[0] if len(alike) == 1 else path / part
    return path


def plain_path(name: str) -> str:
    """Return a path from a YAML file with forward slashes, or raise `ValueError`."""
    if _ESCAPED.search(name):
        raise ValueError(f"{name!r} holds a control character; {BACKSLASH_ADVICE}")
    return name.replace("\\", "/")


def _decoded(path: Path, most_bytes: int) -> Iterator[str]:
    """Yield the text as UTF-8, UTF-16 or UTF-32, or else in the Western Windows code page."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; name a file in it")
        with path.open("rb") as file:
            if os.fstat(file.fileno()).st_size > most_bytes:
                raise InputError(f"{path}: larger than the limit of {most_bytes // 2**20} MB")
            encoding = _encoding(path, file.peek(64)[:64])
            errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
            with io.TextIOWrapper(file, encoding, errors) as text:
                while block := text.read(_BLOCK):
                    block += (end := text.readline(MAX_LINE_LENGTH))
                    if "\0" in block or len(end) == MAX_LINE_LENGTH:
                        raise InputError(f"{path}: this is not a text file; export it as text")
                    if not block.isascii():
                        block = "\n".join(
                            [x if x.isascii() else _mended(x) for x in block.split("\n")]
                        )
                    yield block.replace("\x1a", "")
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file; check its name and folder") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    except ValueError as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path!r}: is not a possible name or text ({error})") from None


def _encoding(path: Path, start: bytes) -> str:
    for signature, message in _NOT_TEXT.items():
        if start.startswith(signature):
            raise InputError(f"{path}: {message}")
    for mark, encoding in _ENCODINGS.items():
        if start.startswith(mark):
            return encoding
    for zeros, others, encoding in (
        (start[1::2], start[::2], "utf-16-le"),
        (start[::2], start[1::2], "utf-16-be"),
    ):
        if zeros and zeros.count(0) > 0.8 * len(zeros) and 0 not in others:
            return encoding
    return "utf-8-sig"


def _mended(line: str) -> str:
    """Return a line decoded, and without the invisible characters of pasted or joined text."""
    if _NOT_UTF_8.search(line):
        raw = line.encode("utf-8", "surrogateescape")
        # Western text has few such bytes in a row. Other scripts cannot be told apart.
        is_western = not re.search(rb"[\x80-\xff]{3}", raw) and _NOT_UTF_8.sub("", line).isascii()
        line = raw.decode("cp1252" if is_western else "utf-8", errors="replace")
    return line.replace("\xa0", " ").translate(dict.fromkeys([0xFEFF, 0x200B]))


def write_text(path: Path, text: str | Iterable[str]) -> None:
    """Write text, or its blocks, to a file, which gets its name only once it is whole."""
    blocks = [text] if isinstance(text, str) else text
    write_whole(path, (block.encode("utf-8", "replace") for block in blocks))


def rewrite_text(path: Path, text: str) -> None:
    """Write a user's file, with the line ends that it had. A copy of it is kept, like NAME.old1."""
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; choose another name")
    if not path.exists():
        write_text(path, text)
        return
    if not os.access(path, os.W_OK):
        raise InputError(f"{path}: may not be changed; change its permissions, or save a copy")
    before, target = path.read_bytes(), path.resolve()  # a link stays a link
    mode = target.stat().st_mode
    write_whole(spare := Path(f"{path}{spare_ending([path])}"), [before])
    write_text(target, text.replace("\n", "\r\n") if b"\r\n" in before else text)
    with suppress(OSError):  # some network drives keep no permissions
        for each in (target, spare):
            each.chmod(mode)


def names_in(folder: Path) -> set[str]:
    """Return the names in a folder, which need not be there yet."""
    try:
        if blocker := next((p for p in (folder, *folder.parents) if p.is_file()), None):
            raise InputError(f"{blocker}: this is a file, not a folder; choose another folder")
        return {entry.name for entry in folder.iterdir()} if folder.exists() else set()
    except OSError as error:
        raise InputError(f"{folder}: cannot be used ({error.strerror})") from None


def require_room(folder: Path, names: Iterable[str] | None = None) -> None:
    """Refuse a folder that is not writable, or holds any of `names` or, without them, anything."""
    present = names_in(folder)
    if taken := sorted(present if names is None else present & set(names)):
        raise InputError(
            f"{folder}: already holds {taken[0]}, and nothing is overwritten; choose a new folder"
        )
    require_writable(folder)
