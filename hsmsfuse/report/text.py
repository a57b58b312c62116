"""Figures and rows as text, for the terminal and the page."""

Rows = list[tuple[str, str]]


def figure(value: float | None, digits: int = 4) -> str:
    return "-" if value is None else f"{value:.{digits}g}"


def figures(values: list[float | None], digits: int = 3) -> str:
    return ", ".join(figure(value, digits) for value in values)


def percent(share: float) -> str:
    """Never 100% of what is not whole."""
    return "Over 99%" if 0.995 <= share < 0.9999 else f"{share:.0%}"


def ranges(numbers: list[int]) -> str:
    """Such as `1-3, 7`."""
    present = set(numbers)
    firsts = sorted(number for number in present if number - 1 not in present)
    lasts = sorted(number for number in present if number + 1 not in present)
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in zip(firsts, lasts))


def under_one_label(label: str, values: list[str]) -> Rows:
    return [("" if index else label, value) for index, value in enumerate(values)]


def as_text(rows: Rows) -> str:
    width = max(len(label) for label, _ in rows)
    lines = (f"{label:{width}}  {value}" for label, value in rows)
    return "\n".join(map(printable, lines))


def printable(line: str) -> str:
    """Control characters in a file's name or header must not reach the terminal."""
    return "".join(c if c.isprintable() else "?" for c in line)
