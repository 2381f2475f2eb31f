"""A complete LaTeX document, whose tables can also be copied into a paper."""

import re
from collections.abc import Iterator, Sequence

from zipcli.reports.formats.cells import Column, columns_of, record_items, remarks
from zipcli.reports.formats.latex_characters import escaped, font_preamble
from zipcli.reports.table import Document

_PREAMBLE = r"""\usepackage[margin=2cm]{geometry}
\usepackage{booktabs,longtable}
\setlength{\parindent}{0pt}
\setlength{\parskip}{1ex}
\setlength{\LTleft}{0pt}
\begin{document}
\small\raggedright"""
_CHARACTERS_ACROSS = 105
_WIDEST_TEXT = 40


def _cell(text: str, is_numeric: bool) -> str:
    return re.sub(r"^-", "$-$", escaped(text)) if is_numeric else escaped(text)


def _width(column: Column) -> int:
    return min(max(map(len, (column.heading, *column.texts))), _WIDEST_TEXT) + 3


def _tables(columns: Sequence[Column]) -> Iterator[str]:
    """As many columns as fit across the page, then the rest below, each beside the first."""
    first, *others = columns
    panel = [first]
    for column in others:
        if len(panel) > 1 and sum(map(_width, (*panel, column))) > _CHARACTERS_ACROSS:
            yield from _table(panel)
            panel = [first]
        panel.append(column)
    yield from _table(panel)


def _table(columns: Sequence[Column]) -> Iterator[str]:
    wrapped = "p{11cm}" if len(columns) == 2 else "p{6cm}"
    kinds = (
        "r" if c.is_numeric else "l" if _width(c) <= _WIDEST_TEXT + 2 else wrapped for c in columns
    )
    yield rf"\begin{{longtable}}{{{''.join(kinds)}}}"
    yield r"\toprule"
    yield " & ".join(escaped(column.heading) for column in columns) + r" \\"
    yield r"\midrule\endhead"
    for row in zip(*([_cell(x, c.is_numeric) for x in c.texts] for c in columns), strict=True):
        yield " & ".join(row) + r" \\"
    yield r"\bottomrule"
    yield r"\end{longtable}"


def render(document: Document, saved: bool) -> str:
    lines = [rf"\section*{{{escaped(document.title)}}}"]
    for heading, message in remarks(document, saved=True):
        lines += [rf"\textbf{{{escaped(heading)}:}} {escaped(message)}", ""]
    for report in document.reports:
        lines.append(rf"\subsection*{{{escaped(report.title)}}}")
        columns = columns_of(report, document)
        if report.layout == "prose":
            for heading, text in zip(*(column.texts for column in columns), strict=True):
                lines += [rf"\emph{{{escaped(heading)}}}", "", rf"\texttt{{{escaped(text)}}}", ""]
        else:
            lines += _tables(columns)
        lines += [line for note in report.notes for line in (escaped(note), "")]
    names, values = map(list, zip(*record_items(document), strict=True))
    lines.append(r"\subsection*{Run Record}")
    lines += _table([Column("Item", names, False), Column("Value", values, False)])
    body = "\n".join(lines)
    start = [r"\documentclass{article}", font_preamble(body), _PREAMBLE]
    return "\n".join([*start, body, r"\end{document}"]) + "\n"
