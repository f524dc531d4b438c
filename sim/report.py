"""The verification report, as one HTML file."""

import base64
from functools import partial
from pathlib import Path

import jinja2

from ..neuron_models.files import PathLike, write_files
from ..neuron_models.times import format_time
from . import plots, verification
from .verification import Verification


def write_report(result: Verification, path: PathLike, title: str) -> None:
    heights = {plots.rasters: 6.5, plots.jitter: 3, plots.statistics: 2.6}
    if result.traces:
        heights[plots.traces] = 0.8 + 1.5 * len(result.traces)
    images = {
        draw.__name__: base64.b64encode(plots.render(partial(draw, result), height)).decode()
        for draw, height in heights.items()
    }
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["shown"] = lambda value, form=",": (
        "none" if value is None else format(value, form)
    )
    template = environment.from_string(Path(__file__).with_name("report.html").read_text("utf-8"))
    page = template.render(
        title=title,
        result=result,
        checks=result.checks,
        images=images,
        rule=verification,
        duration=format_time(result.steps * result.spec.dt),
        dt=format_time(result.spec.dt),
    )
    write_files({Path(path): page})
