"""A Word document with real tables, and each plot after its table."""

import io
from collections.abc import Iterable, Sequence
from typing import Any
from xml.sax.saxutils import escape

from zipcli.messages import printable
from zipcli.reports.formats.cells import Column, TooLargeError, columns_of, record_items, remarks
from zipcli.reports.table import Document, Picture
from zipcli.system.extras import require

_MOST_CELLS = 1_000_000
# In twentieths of a point: the text's width on A4 or Letter, a character's, and a cell's margins.
_PAGE, _CHARACTER, _PADDING = 9_600, 112, 190
_MARGIN_INCHES, _PLOT_INCHES, _TALLEST_INCHES = 0.8, 5.6, 8.0
_WIDEST_TEXT = 34  # characters, before it wraps
# Word cuts off a row that may not split and is taller than a page, which holds about 55 lines.
_MOST_UNSPLIT_LINES = 10
_NAMESPACE = 'xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"'


def render(document: Document, saved: bool) -> bytes:
    docx = require("docx", "word", "Writing a Word document")
    page = docx.Document()
    _set_styles(page)
    page.core_properties.title = printable(document.title)[:255]
    page.core_properties.author = page.core_properties.comments = ""
    page.add_heading(printable(document.title), 1)
    for heading, message in remarks(document, saved=True):
        paragraph = page.add_paragraph()
        paragraph.add_run(f"{heading}: ").bold = True
        paragraph.add_run(message)
    for report in document.reports:
        if len(report) * len(report.visible) > _MOST_CELLS:
            raise TooLargeError(
                f"The {report.name} report has {len(report):,} rows, too many for a Word document, "
                f"where the limit is {_MOST_CELLS:,} cells in a report."
            )
        page.add_heading(printable(report.title), 2)
        if len(report):
            _add_tables(page, columns_of(report, document), report.layout == "table")
        else:
            page.add_paragraph("Nothing to list for this model.")
        for note in report.notes:
            page.add_paragraph(printable(note), "Note")
        _add_pictures(page, document.pictures_of(report.name))
    if others := document.pictures_of(None):
        page.add_heading("Plots", 2)
        _add_pictures(page, others)
    page.add_heading("Run Record", 2)
    names, values = map(list, zip(*record_items(document), strict=True))
    _add_tables(page, [Column("", names, False), Column("", values, False)], False)
    page.save(stream := io.BytesIO())
    return stream.getvalue()


def _set_styles(page: Any) -> None:
    from docx.enum.style import WD_STYLE_TYPE
    from docx.shared import Inches, Pt

    (section,) = page.sections
    section.left_margin = section.right_margin = Inches(_MARGIN_INCHES)
    page.styles["Normal"].font.name, page.styles["Normal"].font.size = "Arial", Pt(10)
    for name, before, after in (("Note", 4, 2), ("Cell", 1, 1)):
        style = page.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style, style.font.size = page.styles["Normal"], Pt(9)
        spacing = style.paragraph_format
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1


def _add_pictures(page: Any, pictures: Iterable[Picture]) -> None:
    from docx.shared import Inches

    for picture in pictures:
        paragraph = page.add_paragraph()
        spacing = paragraph.paragraph_format
        spacing.keep_with_next, spacing.space_before, spacing.space_after = True, Inches(0.15), 0
        shape = paragraph.add_run().add_picture(io.BytesIO(picture.png), Inches(_PLOT_INCHES))
        if (shrink := Inches(_TALLEST_INCHES) / shape.height) < 1:
            shape.width, shape.height = int(shape.width * shrink), int(shape.height * shrink)
        page.add_paragraph(printable(picture.caption), "Caption")


def _width(column: Column) -> int:
    longest = max(map(len, column.texts))
    words = max(map(len, column.heading.split(" "))) + 1  # in bold
    return (
        max(min(longest, 99 if column.is_numeric else _WIDEST_TEXT), min(words, 24)) * _CHARACTER
        + _PADDING
    )


def _add_tables(page: Any, columns: Sequence[Column], has_heading: bool) -> None:
    """A table that is wider than the page continues below, under the same names."""
    from docx.oxml import parse_xml

    count = next((n for n, column in enumerate(columns) if column.is_numeric), len(columns))
    keys, panels = list(columns[: max(min(count, 3), 1)]), list[list[Column]]([[]])
    room = _PAGE - min(sum(map(_width, keys)), _PAGE // 2)
    for column in columns[len(keys) :]:
        if panels[-1] and sum(map(_width, [*panels[-1], column])) > room:
            # A value and its two limits stay together.
            moved = {"Lower": 1, "Upper": 2}.get(column.heading[:5], 0) * (len(panels[-1]) > 2)
            kept = len(panels[-1]) - moved
            panels[-1:] = panels[-1][:kept], panels[-1][kept:]
        panels[-1].append(column)
    for number, panel in enumerate(panels):
        if number:
            page.add_paragraph(style="Cell")
        widths = list(map(_width, panel))
        wanted = list(map(_width, keys))
        if not has_heading:
            wanted[-1] = max(map(len, keys[-1].texts)) * _CHARACTER + _PADDING
            wanted[-1] = min(wanted[-1], _PAGE - sum(wanted[:-1]))
        share = min((_PAGE - sum(widths)) / sum(wanted), 1)
        widths = [max(int(width * share), 600) for width in wanted] + widths
        table = parse_xml(_table([*keys, *panel], widths, has_heading))
        page.element.body.sectPr.addprevious(table)


def _table(columns: Sequence[Column], widths: Sequence[int], has_heading: bool) -> str:
    """As XML, since python-docx takes a millisecond for each cell."""

    def rule(side: str, size: int) -> str:
        return f'<w:{side} w:val="single" w:sz="{size}" w:space="0" w:color="000000"/>'

    def cell(place: int, text: str, is_heading: bool) -> str:
        under = f'<w:tcBorders>{rule("bottom", 4)}</w:tcBorders><w:vAlign w:val="bottom"/>'
        right = '<w:jc w:val="right"/>' * columns[place].is_numeric
        return (
            f'<w:tc><w:tcPr><w:tcW w:w="{widths[place]}" w:type="dxa"/>{under * is_heading}'
            f'</w:tcPr><w:p><w:pPr><w:pStyle w:val="Cell"/>{"<w:keepNext/>" * is_heading}{right}'
            f"</w:pPr><w:r>{'<w:rPr><w:b/></w:rPr>' * is_heading}"
            f'<w:t xml:space="preserve">{escape(text)}</w:t></w:r></w:p></w:tc>'
        )

    # The characters that each column holds in that many lines.
    room = [_MOST_UNSPLIT_LINES * max((width - _PADDING) // _CHARACTER, 1) for width in widths]

    def row(texts: Sequence[str], is_heading: bool = False) -> str:
        cells = "".join(cell(place, text, is_heading) for place, text in enumerate(texts))
        is_short = all(len(text) <= most for text, most in zip(texts, room, strict=True))
        properties = "<w:cantSplit/>" * is_short + "<w:tblHeader/>" * is_heading
        return f"<w:tr><w:trPr>{properties}</w:trPr>{cells}</w:tr>"

    rows = [row([column.heading for column in columns], True)] * has_heading
    rows += map(row, zip(*(column.texts for column in columns), strict=True))
    grid = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
    margins = "".join(f'<w:{side} w:w="80" w:type="dxa"/>' for side in ("left", "right"))
    return (
        f'<w:tbl {_NAMESPACE}><w:tblPr><w:tblW w:w="{sum(widths)}" w:type="dxa"/>'
        f"<w:tblBorders>{rule('top', 8)}{rule('bottom', 8)}</w:tblBorders>"
        f'<w:tblLayout w:type="fixed"/><w:tblCellMar>{margins}</w:tblCellMar></w:tblPr>'
        f"<w:tblGrid>{grid}</w:tblGrid>{''.join(rows)}</w:tbl>"
    )
