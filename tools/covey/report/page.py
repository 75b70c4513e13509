"""Lays sections out as one HTML file that needs no network."""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from string import Template
from typing import Any

import msgspec

from covey_ground.formats.plotly_js import plotly_script

# A plotly.js figure: `data`, `layout` and perhaps `frames`. Plain dicts spare plotly's slow import.
Figure = dict[str, Any]


@dataclass(frozen=True)
class Section:
    title: str
    caption: str
    figure: Figure | None = None
    table: Sequence[Sequence[object]] = ()  # the first row is the header
    wide: bool = False


def render(
    title: str,
    misses: Sequence[str],
    headline: Sequence[tuple[str, str]],
    sections: Sequence[Section],
    warnings: Sequence[str] = (),
    standing: str = "",
) -> str:
    """`standing` takes the verdict's place on a page that judges nothing."""
    kind, verdict = ("missed", "missed a limit") if misses else ("", "met its limits")
    figures = msgspec.json.encode([_as_text(section.figure) for section in sections if section.figure])
    template = Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    return template.substitute(
        title=html.escape(title),
        verdict=f'<span class="verdict {"standing" if standing else kind}">{html.escape(standing or verdict)}</span>',
        misses="".join(_tag("li", miss) for miss in misses),
        warnings="".join(_tag("li", warning) for warning in warnings),
        headline="".join(f"<div>{_tag('dt', label)}{_tag('dd', value)}</div>" for label, value in headline),
        sections="\n".join(map(_section, sections)),
        figures=figures.decode().replace("<", "\\u003c"),
        plotly=plotly_script(),
    )


def _tag(name: str, text: object) -> str:
    return f"<{name}>{html.escape(str(text))}</{name}>"


def _section(section: Section) -> str:
    rows = "".join(
        f"<tr>{''.join(_tag('td' if number else 'th', cell) for cell in row)}</tr>"
        for number, row in enumerate(section.table)
    )
    return (
        f'<section class="{"wide" if section.wide else ""}">{_tag("h2", section.title)}{_tag("p", section.caption)}'
        + ('<div class="figure"></div>' if section.figure else "")
        + (f'<div class="rows"><table>{rows}</table></div>' if rows else "")
        + "</section>"
    )


def _as_text(value: Any) -> Any:
    """Plotly reads markup in labels, and labels hold users' names. Only hover templates may have any."""
    if isinstance(value, str):
        return html.escape(value, quote=False)
    if isinstance(value, dict):
        return {key: item if key == "hovertemplate" else _as_text(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_text(item) for item in value]
    if hasattr(value, "tolist"):
        return value.tolist() if value.dtype.kind in "fiub" else _as_text(value.tolist())
    return value
