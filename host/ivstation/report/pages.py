"""Fill a template. Whatever it is given is escaped."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from ivcore import __version__


def render(template: str, **values: Any) -> str:
    """The page that a template in `templates/` makes of the values."""
    environment = Environment(
        loader=PackageLoader("ivstation.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).render(version=__version__, **values)
