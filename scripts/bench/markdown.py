"""Tables as the docs hold them."""

import re
from collections.abc import Iterable

import click
import numpy as np


def row(*cells: object) -> None:
    """Names of scenes and files stay text."""
    texts = (f"{cell:.4g}" if isinstance(cell, float | np.floating) else " ".join(str(cell).split()) for cell in cells)
    click.echo("| " + " | ".join(re.sub(r"[\\|<\[*`]", r"\\\g<0>", text) for text in texts) + " |")


def heading(title: str, *columns: str) -> None:
    click.echo(f"\n### {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def mean(ratios: Iterable[float]) -> str:
    """Geometric. A ratio that could not be measured makes it nan."""
    values = list(ratios)
    return f"{np.exp(np.log(values).mean()):.3f}" if values else ""


def mean_and_worst(ratios: Iterable[float]) -> tuple[str, str]:
    values = list(ratios)
    return mean(values), f"{np.max(values):.3f}" if values else ""
