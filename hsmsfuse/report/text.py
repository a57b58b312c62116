"""Figures and rows as text, for the terminal and the page."""

Rows = list[tuple[str, str]]


def figure(value: float | None, digits: int = 4) -> str:
    return "-" if value is None else f"{value:.{digits}g}"


def figures(values: list[float | None], digits: int = 3) -> str:
    return ", ".join(figure(value, digits) for value in values)


def as_text(rows: Rows) -> str:
    width = max(len(label) for label, _ in rows)
    lines = (f"{label:{width}}  {value}" for label, value in rows)
    return "\n".join(map(printable, lines))


def printable(line: str) -> str:
    """Control characters in a file's name or header must not reach the terminal."""
    return "".join(c if c.isprintable() else "?" for c in line)
