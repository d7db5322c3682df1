"""The headline chart: a group of bars for each program."""

from html import escape

# From the Okabe-Ito palette, which colour-blind readers can tell apart.
COLOURS = ("#777777", "#e69f00", "#56b4e9", "#0072b2", "#009e73")
WIDTH, LEFT, RIGHT, TOP = 760, 150, 60, 64
BAR, GAP = 14, 14


def text(x: float, y: float, content: str, attributes: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {attributes}>{escape(content)}</text>'


def box(x: float, y: float, width: float, colour: str) -> str:
    return f'<rect x="{x:.0f}" y="{y:.0f}" width="{width:.1f}" height="{BAR - 2}" fill="{colour}"/>'


def bar_chart(title: str, series: list[str], groups: dict[str, list[float]]) -> str:
    """Draws seconds, one value a series in each group, as SVG."""
    scale = (WIDTH - LEFT - RIGHT) / max(max(values) for values in groups.values())
    pitch = len(series) * BAR + GAP
    height = TOP + len(groups) * pitch
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" '
             f'width="{WIDTH}" font-family="sans-serif" font-size="12" role="img">',
             f"<title>{escape(title)}</title>",
             f'<rect width="{WIDTH}" height="{height}" fill="white"/>',
             text(LEFT, 22, title, 'font-size="14" font-weight="bold"')]
    for index, (name, colour) in enumerate(zip(series, COLOURS)):
        x = LEFT + index * 115
        parts += [box(x, 36, BAR - 2, colour), text(x + BAR + 3, 46, name)]
    for row, (name, values) in enumerate(groups.items()):
        top = TOP + row * pitch
        parts.append(text(LEFT - 10, top + (pitch - GAP) / 2 + 3, name, 'text-anchor="end"'))
        for index, (seconds, colour) in enumerate(zip(values, COLOURS)):
            y = top + index * BAR
            parts += [box(LEFT, y, seconds * scale, colour),
                      text(LEFT + seconds * scale + 5, y + 10, f"{seconds:.1f} s")]
    return "\n".join([*parts, "</svg>"]) + "\n"
