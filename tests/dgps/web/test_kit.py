"""The kit's drawings in a real browser, from values that a service could send."""

from tests.browser import open_page
from tests.link_support import service, wait_until

MARKUP = "<img src=x>"
SERVICE = """
from pathlib import Path
from dgps.links.status import StatusServer
from dgps.web import KIT
def start():
    StatusServer(Address("127.0.0.1", 0), 0, dict, list, (KIT, Path("{folder}")))
"""
PAGE = """<!doctype html><link rel=icon href=data:,><link rel=stylesheet href=kit.css>
<main><section><div id=a></div></section></main>"""


def test_drawings_place_their_marks_and_set_text_as_text(tmp_path):
    (folder := tmp_path / "page").mkdir()
    (folder / "index.html").write_text(PAGE)
    with service(SERVICE.format(folder=folder), log := tmp_path / "log"):
        wait_until(lambda: log.read_text().endswith("/\n"))
        with open_page(log.read_text().split()[-1], width=400, dark=True) as page:

            def draw(call, selector="#a", *attributes):
                page.evaluate(f"import('./kit.js').then((kit) => kit.{call})")
                assert "NaN" not in page.html and not page.count("img"), call
                found = f"document.querySelector('{selector}')"
                return [page.evaluate(f"{found}.getAttribute('{name}')") for name in attributes]

            east = "{name: 'G07', azimuth_deg: 90, elevation_deg: 45}"
            unknown = "{name: 'E01', azimuth_deg: null, elevation_deg: null}"
            place = draw(f"skyPlot('a', [{east}, {unknown}])", ".mark", "cx", "cy")
            assert place == ["250.5", "173"]
            assert draw("scatter('a', [{points: [[0, 2]]}])", ".dots", "d") == ["M170 8h0"]
            gap = "timeSeries('a', [{points: [[0, 1], [1, 1], [2, null], [3, 1]]}])"
            assert draw(gap, ".line", "d")[0].count("M") == 2
            crowd = "Array(9).fill({name: 'E05', points: [[0, 1]]})"
            draw(f"timeSeries('a', {crowd}, {{satellites: true}})")
            assert (page.count(".line.c2"), page.count("text.tinted")) == (9, 3)
            assert draw("bars('a', [{name: 'G01', value: 25}], {top: 50})", "rect", "height") == [
                "66"
            ]

            for call in ("skyPlot", "scatter", "timeSeries", "bars", "links", "tiles"):
                draw(f"{call}('a', [])")
            for call in (
                f"tiles('a', [{{label: 'x', value: '{MARKUP}'}}])",
                f"table('a', [{{title: 'x', value: (row) => row}}], ['{MARKUP}'])",
                f"scatter('a', [{{name: '{MARKUP}', points: [[0, 0]]}}])",
                f"alarms('a', ['{MARKUP}'])",
            ):
                draw(call)
                assert MARKUP in page.text
            assert not page.errors and page.is_self_contained
