"""A line chart of megabytes against events, on logarithmic axes, as SVG."""

from math import log10

_LEFT, _RIGHT, _TOP, _BOTTOM = 80, 520, 45, 305
_MEGABYTE_TICKS = (10, 100, 1000, 10_000)
_COLOURS = ("#d95f02", "#7570b3", "#1b9e77")


def draw(title: str, series: dict[str, dict[int, float]]) -> str:
    sizes = sorted({size for points in series.values() for size in points})

    def x(size: int) -> float:
        return round(
            _LEFT + (_RIGHT - _LEFT) * log10(size / sizes[0]) / log10(sizes[-1] / sizes[0])
        )

    def y(megabytes: float) -> float:
        low, high = _MEGABYTE_TICKS[0], _MEGABYTE_TICKS[-1]
        return round(_BOTTOM - (_BOTTOM - _TOP) * log10(megabytes / low) / log10(high / low))

    parts = [
        '<rect width="640" height="360" fill="white"/>',
        _text(300, 22, f"{title} (logarithmic axes)"),
    ]
    for tick in _MEGABYTE_TICKS:
        parts.append(f'<path d="M{_LEFT} {y(tick)}H{_RIGHT}" stroke="#ddd"/>')
        parts.append(_text(_LEFT - 12, y(tick) + 4, f"{tick:,} MB", "end"))
    parts += [_text(x(size), _BOTTOM + 20, f"{size:,}") for size in sizes]
    parts.append(_text(300, _BOTTOM + 42, "events"))
    for colour, (name, points) in zip(_COLOURS, series.items(), strict=True):
        line = " ".join(f"{x(size)},{y(value)}" for size, value in points.items())
        parts.append(f'<polyline points="{line}" fill="none" stroke="{colour}" stroke-width="2"/>')
        for size, value in points.items():
            parts.append(f'<circle cx="{x(size)}" cy="{y(value)}" r="3" fill="{colour}"/>')
            parts.append(_text(x(size) + 6, y(value) - 8, f"{value:,.0f}", colour=colour))
        parts.append(_text(x(max(points)) + 28, y(points[max(points)]) + 6, name, "start", colour))
    head = '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 640 360" '
    return "\n".join([head + 'font-family="sans-serif" font-size="12">', *parts, "</svg>\n"])


def _text(x: float, y: float, text: str, anchor: str = "middle", colour: str = "#222") -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}" fill="{colour}">{text}</text>'
