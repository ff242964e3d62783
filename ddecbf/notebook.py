"""How results show in a notebook."""

import html
from typing import Any


def html_table(header: tuple[str, ...], rows: list[tuple[Any, ...]]) -> str:
    def line(tag: str, cells: tuple[Any, ...]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    return "<table>" + line("th", header) + "".join(line("td", row) for row in rows) + "</table>"
