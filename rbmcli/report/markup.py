"""The HTML templates, in which users' text stays text."""

from __future__ import annotations

import jinja2

from rbmcli.report.text import is_text, number

TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("rbmcli.report", "templates"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.globals.update(number=number, is_text=is_text)
