"""Draws the jobs of the crawling table that have a target."""

import math
import re
from html import escape

_ROW = re.compile(r"^\| (.+?) \|.*\| ([0-9.]+) times as fast \| ≥ ([0-9.]+) \|", re.MULTILINE)
_LEFT, _PER_TENFOLD, _STEP = 250, 300, 34


def draw(table: str) -> str:
    def x(ratio: str | int) -> int:
        return round(_LEFT + _PER_TENFOLD * math.log10(max(float(ratio), 1)))

    rows, parts = _ROW.findall(table), []
    bottom = 44 + _STEP * len(rows)
    for tick in (1, 2, 5, 10, 20):
        parts.append(f'<path d="M{x(tick)} 36V{bottom}" stroke="#ddd"/>')
        parts.append(f'<text x="{x(tick)}" y="{bottom + 18}" text-anchor="middle">{tick}×</text>')
    for place, (job, ratio, target) in enumerate(rows):
        y = 44 + _STEP * place
        parts.append(f'<text x="{_LEFT - 10}" y="{y + 16}" text-anchor="end">{escape(job.replace("`", ""))}</text>')
        parts.append(f'<rect x="{_LEFT}" y="{y}" width="{x(ratio) - _LEFT}" height="22" fill="#4c8fd6"/>')
        parts.append(f'<path d="M{x(target)} {y - 3}v28" stroke="#222" stroke-width="2"/>')
        parts.append(f'<text x="{max(x(ratio), x(target)) + 8}" y="{y + 16}">{float(ratio):.1f}×</text>')
    title = '<text x="10" y="22" font-weight="bold">Times as fast as crawling (log scale; marks are targets)</text>'
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="760" height="{bottom + 30}" font-family="sans-serif" '
        f'font-size="14"><rect width="100%" height="100%" fill="#fff"/>\n{title}\n' + "\n".join(parts) + "\n</svg>\n"
    )
