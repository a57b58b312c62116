"""The HTML templates. Everything that is put in them is escaped."""

from pathlib import Path

import jinja2

from hsmsfuse._version import VERSION
from hsmsfuse.report.text import figure


def render(template: str, **values: object) -> str:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["figure"] = figure
    return environment.get_template(template).render(values, version=VERSION)
