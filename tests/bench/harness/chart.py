"""Bar charts, side by side over the same rows, as SVG."""

from dataclasses import dataclass
from html import escape
from typing import Iterator, Sequence

LABELS, PANEL, LONGEST_BAR = 215, 235, 165  # widths
TOP, ROW, BAR = 78, 24, 15  # heights
INK, FAINT, OURS, OTHERS = "#1f2328", "#59636e", "#0b6bcb", "#a3adb8"


@dataclass(frozen=True)
class Bar:
    value: float
    label: str


@dataclass(frozen=True)
class Panel:
    title: str
    subtitle: str
    bars: Sequence[Bar | None]  # one for each row


def text(x: float, y: float, content: str, style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}"{" " * bool(style)}{style}>{escape(content)}</text>'


def baseline(row: int) -> int:
    return TOP + row * ROW + BAR - 3


def draw_panel(left: int, panel: Panel, ours: Sequence[bool]) -> Iterator[str]:
    largest = max(bar.value for bar in panel.bars if bar)
    yield text(left, TOP - 28, panel.title, 'font-weight="bold"')
    yield text(left, TOP - 12, panel.subtitle, f'fill="{FAINT}" font-size="11"')
    yield f'<path d="M{left} {TOP - 4}v{len(ours) * ROW}" stroke="{FAINT}"/>'
    for row, bar in enumerate(panel.bars):
        if bar:
            width = bar.value / largest * LONGEST_BAR
            yield (f'<rect x="{left}" y="{TOP + row * ROW}" width="{width:.1f}" height="{BAR}" '
                   f'fill="{OURS if ours[row] else OTHERS}"/>')
            yield text(left + width + 5, baseline(row), bar.label)


def bar_chart(title: str, rows: Sequence[str], ours: Sequence[bool],
              panels: Sequence[Panel]) -> str:
    """Rows that are `ours` get the strong colour."""
    width, height = LABELS + len(panels) * PANEL, TOP + len(rows) * ROW + 8
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12" fill="{INK}">',
        f"<title>{escape(title)}</title>",
        '<rect width="100%" height="100%" fill="white"/>',
        text(12, 24, title, 'font-size="15" font-weight="bold"'),
        *(text(LABELS - 10, baseline(row), name, 'text-anchor="end"')
          for row, name in enumerate(rows)),
    ]
    for index, panel in enumerate(panels):
        parts += draw_panel(LABELS + index * PANEL, panel, ours)
    return "\n".join([*parts, "</svg>\n"])
