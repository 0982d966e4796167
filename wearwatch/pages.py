"""What the pages of `report` and `setup` share. Each loads nothing, and can be mailed or printed."""

from collections.abc import Iterable, Sequence
from html import escape

_STYLE = """
:root { color-scheme: light dark; --page: #fff; --tile: #f3f5f7; --ink: #1b2530; --faint: #5b6875; --rule: #dde3e9; }
@media screen and (prefers-color-scheme: dark) {
  :root { --page: #12171c; --tile: #1c242c; --ink: #e6ebf0; --faint: #9aa7b4; --rule: #303b46; }
}
body { margin: 0 auto; padding: 1rem; max-width: 64rem; color: var(--ink); background: var(--page); }
body { font: 15px/1.45 system-ui, sans-serif; }
h1 { margin: .5rem 0 0; font-size: 1.6rem; overflow-wrap: anywhere; }
h2 { margin: 2rem 0 .3rem; font-size: 1.15rem; break-after: avoid; }
.faint, th, dt { color: var(--faint); } p { margin: .3rem 0; }
dl { display: grid; gap: .7rem; grid-template-columns: repeat(auto-fit, minmax(9rem, 1fr)); }
dl div { display: grid; align-content: space-between; padding: .7rem .9rem; border-radius: .5rem; }
dl div { background: var(--tile); }
dd { margin: 0; font-size: 1.6rem; font-weight: 600; }
img { width: 100%; max-width: 44rem; border-radius: .5rem; } section { break-inside: avoid; }
.month { display: grid; grid-template-columns: 5rem 1fr; margin: .6rem 0; font-size: .85rem; } .month p { margin: 0; }
.month i { display: inline-block; height: .75rem; background: #9aa7b4; print-color-adjust: exact; }
.month .ours { background: #0072b2; }
.wide { overflow-x: auto; } table { width: 100%; border-collapse: collapse; font-size: .9rem; }
th, td { padding: .3rem .5rem; border-bottom: 1px solid var(--rule); text-align: left; vertical-align: top; }
th { font-weight: 500; vertical-align: bottom; } tr { break-inside: avoid; }
.number { text-align: right; font-variant-numeric: tabular-nums; }
td.number, .jobs td:first-child { white-space: nowrap; }
.jobs .number + :not(.number) { padding-left: 1.2rem; } .jobs td:last-child { overflow-wrap: anywhere; }
@media screen and (max-width: 40rem) {
  table { font-size: .8rem; } th, td { padding: .3rem .25rem; }
  .jobs thead, .jobs td:empty { display: none; }
  .jobs tr { display: flex; flex-wrap: wrap; gap: 0 .6rem; padding: .4rem 0; border-bottom: 1px solid var(--rule); }
  .jobs tr td { padding: 0 !important; border: 0; }
  .jobs td:first-child { width: 100%; color: var(--faint); } .jobs td:nth-child(2) { font-weight: 600; }
  .jobs td:nth-child(n + 5)::before { content: attr(data-label) " "; color: var(--faint); }
}
"""


def document(title: str, parts: Iterable[str]) -> str:
    head = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<title>{escape(title)}</title><link rel="icon" href="data:,"><style>{_STYLE}</style><h1>{escape(title)}</h1>',
    ]
    return "\n".join([*head, *parts]) + "\n</html>\n"


def faint(text: str) -> str:
    return f'<p class="faint">{escape(text)}</p>'


def tiles(figures: dict[str, str]) -> str:
    return (
        "<dl>"
        + "".join(f"<div><dt>{escape(name)}</dt><dd>{escape(value)}</dd></div>" for name, value in figures.items())
        + "</dl>"
    )


def table(header: Sequence[str], rows: Iterable[Sequence[str]], numbers: Sequence[str], style: str = "") -> str:
    """`numbers` names the columns that are set to the right. A cell's label is for a phone, which shows no header."""
    aligns = [' class="number"' if title in numbers else "" for title in header]
    labels = [f' data-label="{escape(title)}"' if style else "" for title in header]
    head = "".join(f"<th{align}>{escape(title)}</th>" for align, title in zip(aligns, header, strict=True))
    lines = []
    for row in rows:
        cells = (
            f"<td{align}{label}>{escape(cell)}</td>" for align, label, cell in zip(aligns, labels, row, strict=True)
        )
        lines.append(f"<tr>{''.join(cells)}</tr>\n")
    return f'<div class="wide"><table class="{style}"><thead><tr>{head}</tr></thead>\n{"".join(lines)}</table></div>'
