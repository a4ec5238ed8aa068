"""`Stats` as one page. The modules here place things, and `page.html` draws and escapes them."""

from functools import cache
from typing import TYPE_CHECKING

from ocelstream.model import wording
from ocelstream.model.problems import printable
from ocelstream.model.values.times import format_time
from ocelstream.stages.stats.page import charts, diagram

if TYPE_CHECKING:
    import jinja2

    from ocelstream.stages.stats.counts import Stats


def render(stats: "Stats", title: str, *, is_whole: bool) -> str:
    """Unless it `is_whole`, it can stand inside another page, whose styles it leaves alone."""
    page: str = _template().render(
        stats=stats,
        title=title,
        is_whole=is_whole,
        bars=charts.timeline(stats),
        heat=charts.heat_map(stats),
        graph=diagram.of_relations(stats),
    )
    return page.lstrip()


@cache
def _template() -> "jinja2.Template":
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_as_shown,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": "{:,}".format, "time": format_time, "cut": charts.cut}
    environment.globals |= {"wording": wording}
    return environment.get_template("page.html")


def _as_shown(value: object) -> object:
    """A control character or a lone surrogate in a name is spelt out. Markup is ours."""
    if isinstance(value, float):
        return round(value, 2)
    return printable(value) if type(value) is str else value
