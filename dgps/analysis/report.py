"""A report is one HTML file that needs no network and no script, and is fit to hand to a client."""

import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import jinja2
from markupsafe import Markup, escape
from matplotlib.figure import Figure

from dgps import __version__
from dgps.analysis import wording
from dgps.analysis.plots import drawing, figure_svg
from dgps.terminal import printable


class Plot(NamedTuple):
    title: str
    caption: str
    figure: Figure


def render_report(
    package: str,
    *,
    sections: Mapping[str, Iterable[Plot]],
    inputs: Sequence[tuple[str, Path]],
    warnings: Iterable[str],
    **values: object,
) -> bytes:
    """Fill in that package's page.html, which extends report.html. `inputs` have their roles."""
    environment = jinja2.Environment(
        loader=jinja2.DictLoader({"report.html": _text("dgps.analysis", "report.html")}),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters["prose"] = _prose
    with drawing():
        drawn = {
            heading: [
                (title, caption, Markup(figure_svg(figure, f"p{part}-{number}")))
                for number, (title, caption, figure) in enumerate(plots)
            ]
            for part, (heading, plots) in enumerate(sections.items())
        }
    names = short_names(path for _, path in inputs)
    page = environment.from_string(_text(package, "page.html")).render(
        sections=drawn,
        inputs=[(role, names[path], *_fingerprint(path)) for role, path in inputs],
        warnings=[_without_folders(text, names) for text in warnings],
        version=__version__,
        wording=wording,
        **values,
    )
    return page.encode()


def short_names(paths: Iterable[Path]) -> dict[Path, str]:
    """Without the folders, which are their owner's business, but for those that tell two apart."""
    parts = {
        path: path.resolve().parts if path.name in ("", "..") else path.parts for path in paths
    }
    names = {}
    for path, own in parts.items():
        others = [each for each in parts.values() if each != own]
        depth = 1
        while depth < len(own) and any(each[-depth:] == own[-depth:] for each in others):
            depth += 1
        names[path] = str(Path(*own[-depth:]))
    return names


def _without_folders(text: str, names: Mapping[Path, str]) -> str:
    for path in sorted(names, key=lambda path: -len(str(path))):
        if len(path.parts) > 1:
            text = text.replace(str(path), names[path])
    return text


def _text(package: str, name: str) -> str:
    return files(package).joinpath(name).read_text("utf-8")


def _prose(text: str) -> Markup:
    """A line never breaks between a number and its unit."""
    return escape(re.sub(r"(?<=\d) (?=%|(k?m|s|h|min)\b)", "\N{NO-BREAK SPACE}", text))


def _fingerprint(path: Path) -> tuple[int, str]:
    if not path.is_file():
        return 0, ""
    with path.open("rb") as file:
        return path.stat().st_size, hashlib.file_digest(file, "sha256").hexdigest()
