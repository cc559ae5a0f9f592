"""An xlsx workbook: its sheets, and the texts and formats that they share.

It is read here, and not by a library. openpyxl is far too slow for 100,000 rows. calamine is
quick, but shows no formula, format or error, and ends the process at a cell that is far away.
"""

import html
import re
from collections.abc import Callable, Iterator
from datetime import datetime
from xml.etree.ElementTree import Element

from pvcg_shared.errors import InputError
from pvcg_shared.tables.cells.files import Cell, Grid, StruckText, TableFile, to_cell
from pvcg_shared.tables.cells.remembered import Remembered
from pvcg_shared.tables.cells.xlsx.formats import BUILT_IN, number_reader, struck_text
from pvcg_shared.tables.cells.xlsx.packages import Link, Package, bounded, readable
from pvcg_shared.tables.cells.xlsx.worksheets import Trust, Worksheet, is_set, text_of

_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_OPEN_DOCUMENT = b"mimetypeapplication/vnd.oasis.opendocument"  # stands in the first zip entry
_PLAIN_TEXT = re.compile(rb'\s*<si><t(?: xml:space="preserve")?>([^<]*)</t></si>')
_CALCULATION = ("calcCompleted", "calcOnSave")
_ESCAPE = re.compile(r"_x(00[0-9A-Fa-f]{2})_")
_ATTRIBUTE = re.compile(rb'(\w+)="([^"]*)"')


def is_workbook(file: TableFile) -> bool:
    return file.content.startswith((_ZIP, _COMPOUND))


def workbook_grids(file: TableFile) -> list[Grid]:
    if file.content.startswith(_COMPOUND):
        raise InputError(f"{file.name} is an old or encrypted workbook; save it as xlsx or CSV")
    if _OPEN_DOCUMENT in file.content[:100]:
        raise InputError(f"{file.name} is an OpenDocument file; save it as xlsx or CSV")
    with readable(file):
        if not file.opened:
            file.opened.extend(list(_grids(file, Package(file))))
    return file.opened


def _grids(file: TableFile, package: Package) -> Iterator[Grid]:
    main = _by_kind(package.links())["officeDocument"]
    if main.endswith(".bin"):
        raise InputError(f"{file.name} is a binary workbook; save it as xlsx or CSV")
    links = package.links(main)
    parts = _by_kind(links)
    found = package.elements(main, ["workbook/workbookPr", "workbook/calcPr"])
    settings = {key: value for element in found for key, value in element.items()}
    values = _Values(package, parts, is_set(settings.get("date1904")))
    trust = _trust(settings, parts)
    unread = {link.part for link in links.values()}
    for entry in package.elements(main, ["sheets/sheet"]):
        ids = [value for key, value in entry.items() if key.endswith(":id") and value]
        if ids and (link := links[ids[0]]).kind == "worksheet":
            unread.remove(link.part)  # so that no part is unpacked over and over
            sheet = Worksheet(file, package, link.part, values.readers, trust)
            is_hidden = entry.get("state", "visible") != "visible"
            yield Grid(sheet.rows, entry.attrib["name"], is_hidden=is_hidden, notes=sheet.notes)


def _by_kind(links: dict[str, Link]) -> dict[str, str]:
    return dict(links.values())


def _trust(settings: dict[str, str], parts: dict[str, str]) -> Trust:
    """Programs that cannot calculate store 0 for a formula, and ask for it to be done later."""
    was_finished, was_on_save = (is_set(settings.get(key, "1")) for key in _CALCULATION)
    if not was_finished or (settings.get("calcMode") == "manual" and not was_on_save):
        return Trust.OUT_OF_DATE
    if is_set(settings.get("fullCalcOnLoad")) or not was_on_save:
        return Trust.UNCALCULATED
    # Excel leaves the order in which it calculated. LibreOffice may save those zeros as they came.
    return Trust.CALCULATED if "calcChain" in parts else Trust.UNKNOWN


class _Values:
    """From what a cell stores to what it holds. Shared texts are read only as far as needed."""

    def __init__(self, package: Package, parts: dict[str, str], counts_from_1904: bool) -> None:
        self._counts_from_1904 = counts_from_1904
        self._styles = _styles(package, parts["styles"]) if "styles" in parts else []
        self._texts: list[Cell] = []
        self._later_texts = bounded(_shared_texts(package, parts))
        self._by_type: dict[bytes, Callable[[bytes], Cell]] = {
            b"s": Remembered(self._shared_text).__getitem__,
            b"b": lambda stored: str(is_set(stored.decode())),
            b"d": lambda stored: _iso_moment(stored.decode()),
            **dict.fromkeys([b"str", b"inlineStr", b"e"], Remembered(_own_text).__getitem__),
        }
        self.readers = Remembered(self._reader)

    def _reader(self, attributes: bytes) -> Callable[[bytes], Cell]:
        named = dict(_ATTRIBUTE.findall(attributes))
        style = int(named.get(b"s") or 0)
        code, is_struck = self._styles[style] if 0 <= style < len(self._styles) else ("", False)
        if (kind := named.get(b"t", b"n")) == b"n":
            return number_reader(code, self._counts_from_1904, is_struck)
        return struck_text(self._by_type[kind]) if is_struck else self._by_type[kind]

    def _shared_text(self, stored: bytes) -> Cell:
        index = int(stored)
        while len(self._texts) <= index and (text := next(self._later_texts, None)) is not None:
            self._texts.append(text)
        if index < 0:
            raise IndexError(index)
        return self._texts[index]


def _styles(package: Package, part: str) -> list[tuple[str, bool]]:
    """Return each style's number format, and whether its font is struck out."""
    codes, fonts, styles = dict(BUILT_IN), dict[int, bool](), []
    for element in package.elements(part, ["numFmts/numFmt", "fonts/font", "cellXfs/xf"]):
        number = int(element.get("numFmtId", 0))
        if element.tag == "xf":
            styles.append((number, int(element.get("fontId", 0))))
        elif element.tag == "font":
            fonts[len(fonts)] = _is_struck(element)
        else:
            codes[number] = element.get("formatCode", "")
    return [(codes.get(number, ""), fonts.get(font, False)) for number, font in styles]


def _is_struck(font: Element) -> bool:
    return any(is_set(strike.get("val", "1")) for strike in font.iter("strike"))


def _shared_texts(package: Package, parts: dict[str, str]) -> Iterator[Cell]:
    def shortcut(xml: bytes) -> Cell | None:
        return _own_text(plain[1]) if (plain := _PLAIN_TEXT.fullmatch(xml)) else None

    def convert(element: Element) -> Cell:
        text, runs = _unescaped(text_of(element)), element.findall("r")
        return StruckText(text) if runs and all(map(_is_struck, runs)) else text

    yield from package.records(parts["sharedStrings"], "sst/si", shortcut, convert)


def _own_text(stored: bytes) -> Cell:
    return _unescaped(html.unescape(stored.decode()))


def _unescaped(text: str) -> Cell:
    """A carriage return, for one, is stored as _x000D_."""
    return to_cell(_ESCAPE.sub(lambda code: chr(int(code[1], 16)), text) if "_x" in text else text)


def _iso_moment(text: str) -> Cell:
    try:
        return to_cell(datetime.fromisoformat(text).replace(tzinfo=None))
    except ValueError:  # a time of day
        return text
