"""One self-contained page: no script, and nothing fetched."""

import html
from base64 import b64encode
from collections.abc import Iterator, Sequence

from zipcli.messages import printable
from zipcli.reports.formats.cells import Column, columns_of, record_items, remarks
from zipcli.reports.table import Document, Picture

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2530; background: #fff;
  max-width: 84rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; line-height: 1.25; }
h2 { font-size: 1.15rem; margin: 2.2rem 0 .5rem; break-after: avoid; }
nav a { margin-right: 1em; color: #1f5f8b; white-space: nowrap; }
.scroll { overflow: auto; } .scroll.long { max-height: 44rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal; }
th, td { padding: .2rem .7rem; text-align: left; vertical-align: top; }
th { position: sticky; top: 0; background: #fff; vertical-align: bottom;
  box-shadow: inset 0 -1.5px #1c2530; }
tr:nth-child(even) td { background: #f3f5f7; }
.number { text-align: right; } td.number { white-space: nowrap; }
.record td:last-child, .prose td:last-child { overflow-wrap: anywhere; }
.prose td:last-child { font-family: ui-monospace, monospace; font-size: .85em; }
.beside { display: flex; flex-wrap: wrap; gap: .5rem 2.5rem; align-items: flex-start; }
.beside > div:first-child { flex: 0 1 min-content; min-width: min(30rem, 100%); max-width: 100%; }
.beside > .plots { flex: 1 1 22rem; max-width: 62rem; }
.beside td { white-space: nowrap; }
p { max-width: 56rem; }
.note { color: #4d5966; font-size: .9em; margin: .4rem 0; }
.remark { border-left: 4px solid #c2570c; background: #fdf3ea; padding: .5rem .8rem; }
.plots { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(22rem, 100%), 1fr));
  gap: 1rem; }
figure { margin: 0; break-inside: avoid; } img { width: 100%; max-width: 38rem; }
@media print {
  body { font-size: 9.5pt; margin: 0; max-width: none; } nav, .hint { display: none; }
  .scroll, .scroll.long { overflow: visible; max-height: none; } th { position: static; }
  th, td { padding: .1rem .45rem; } tr { break-inside: avoid; }
  .plots { grid-template-columns: 1fr 1fr; } figure:only-child { grid-column: span 2; }
  img { max-width: 11.5cm; max-height: 22cm; object-fit: contain; }
  .beside { display: block; } .beside td { white-space: normal; }
  .beside td.number { white-space: nowrap; } .note { break-before: avoid; }
}
"""
_COLUMNS_ACROSS = 6
# A longer table scrolls in a box of its own, which shows about 22 rows, under a fixed heading.
_MOST_ROWS_IN_FULL = 100


def _escaped(text: str) -> str:
    return html.escape(printable(text))


def _table(columns: Sequence[Column], layout: str) -> Iterator[str]:
    kinds = [' class="number"' if column.is_numeric else "" for column in columns]

    def row(tag: str, texts: Sequence[str]) -> str:
        cells = (
            f"<{tag}{kind}>{html.escape(x)}</{tag}>" for kind, x in zip(kinds, texts, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    size = len(columns[0].texts)
    is_long = layout == "table" and size > _MOST_ROWS_IN_FULL
    yield f'<div class="scroll{" long" * is_long}"><table class="{layout}">'
    if layout == "table":
        yield f"<thead>{row('th', [column.heading for column in columns])}</thead>"
    yield "<tbody>"
    yield from (row("td", texts) for texts in zip(*(c.texts for c in columns), strict=True))
    yield "</tbody></table></div>"
    if is_long:
        yield f'<p class="note hint">Scroll within the table to see all {size:,} rows.</p>'


def _figures(pictures: Sequence[Picture]) -> Iterator[str]:
    yield '<div class="plots">'
    for picture in pictures:
        source = f"data:image/png;base64,{b64encode(picture.png).decode()}"
        yield f'<figure><img alt="{_escaped(picture.caption)}" src="{source}"></figure>'
    yield "</div>"


def fragment(document: Document) -> str:
    """The warnings and reports alone, as a notebook shows them."""
    lines = [
        f'<p class="remark"><strong>{_escaped(heading)}:</strong> {_escaped(message)}</p>'
        for heading, message in remarks(document, saved=True)
    ]
    for report in document.reports:
        lines.append(f'<h2 id="{report.name}">{_escaped(report.title)}</h2>')
        pictures = document.pictures_of(report.name)
        lines += ['<div class="beside"><div>'] * bool(pictures)
        first, *others = columns_of(report, document)
        # A page cannot scroll once printed, so a very wide table continues below.
        across = _COLUMNS_ACROSS if len(others) > 11 else max(len(others), 1)
        for start in range(0, len(others), across):
            lines += _table([first, *others[start : start + across]], report.layout)
        lines += [f'<p class="note">{_escaped(note)}</p>' for note in report.notes]
        lines += ["</div>", *_figures(pictures), "</div>"] if pictures else []
    return "\n".join(lines)


def render(document: Document, saved: bool) -> str:
    sections = [(report.name, report.title) for report in document.reports]
    others = document.pictures_of(None)
    sections += [("plots", "Plots")] * bool(others) + [("record", "Run Record")]
    lines = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{_escaped(document.title)}</title><style>{_STYLE}</style></head><body>",
        f"<h1>{_escaped(document.title)}</h1>",
        "<nav>",
        *(f'<a href="#{name}">{_escaped(title)}</a>' for name, title in sections),
        "</nav>",
        fragment(document),
    ]
    if others:
        lines += ['<h2 id="plots">Plots</h2>', *_figures(others)]
    names, values = map(list, zip(*record_items(document), strict=True))
    lines.append('<h2 id="record">Run Record</h2>')
    lines += _table([Column("", names, False), Column("", values, False)], "record")
    return "\n".join([*lines, "</body></html>"]) + "\n"
