"""The kit's drawings in a real browser, from values that a service could send."""

import json

from tests.browser import open_page
from tests.link_support import service, wait_until
from tests.support import ROOT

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


OVERLAPS = """(() => {{
  const boxes = [...document.querySelectorAll('{}')].map((each) => each.getBoundingClientRect());
  const cut = (a, b) =>
    Math.min(a.right - b.left, b.right - a.left, a.bottom - b.top, b.bottom - a.top);
  return boxes.flatMap((a, at) => boxes.slice(at + 1).filter((b) => cut(a, b) > 3)).length;
}})()"""


def test_the_networks_page_names_things_rightly_and_no_name_hides_another(tmp_path):
    station = {"why": "", "epoch_age_s": 0.4, "satellites": 9, "offset_enu_m": [-0.01, 0, 0]}
    stations = [
        station | {"name": f"STATION{at}", "state": "in_use", "lat_deg": 52, "lon_deg": 4 + at / 99}
        for at in (*range(9), 200)
    ]
    stations[8] |= {"state": "moved", "why": "it has moved"}
    status = {
        "healthy": True,
        "gps_time": "",
        "output_age_s": 0.4,
        "stations_in_use": 9,
        "stations": stations,
        "alarms": [],
        "links": [],
        "mountpoints": {},
        "clients": [],
        "client_count": 0,
        "virtual_count": 1,
        "virtual_stations": [{"lat_deg": 52.1, "lon_deg": 4.5, "rovers": 3}],
    }
    body = SERVICE.format(folder=ROOT / "base_station/network/page")
    with service(body.replace("dict,", f"lambda: {status},"), log := tmp_path / "log") as master:
        wait_until(lambda: log.read_text().endswith("/\n"))
        with open_page(log.read_text().split()[-1], width=390) as page:
            page.wait_for("document.querySelector('#pulse.good')")
            assert "virtual stations" in page.evaluate(
                "document.querySelector('.legend').innerText"
            )
            assert "52.10000" in page.text and "STATION8: moved" in page.text
            assert "-0.0" not in page.text and not page.evaluate(OVERLAPS.format("#map .halo"))
            master.kill()
            page.wait_for("document.querySelector('#pulse.bad')")
            assert "Serving" not in page.text and not page.count(".good")

            crowd = [{"name": f"G{at:02d}", "faulty": at == 40, "value": 40} for at in range(41)]
            crowd = [
                each | {"azimuth_deg": 0, "elevation_deg": 50, "points": [[0, 1]]} for each in crowd
            ]
            page.evaluate("document.body.insertAdjacentHTML('beforeend', '<div id=a></div>')")
            for call, names, count in (
                ("skyPlot('a', {}.slice(-6))", "#a .inside", 6),
                ("bars('a', {})", "#a text[transform]", 41),
                ("timeSeries('a', {}, {{satellites: true}})", "#a .tinted", 3),
            ):
                page.evaluate(
                    f"import('./kit.js').then((kit) => kit.{call.format(json.dumps(crowd))})"
                )
                assert page.count(names) == count and not page.evaluate(OVERLAPS.format(names))
                assert "40" in page.evaluate(
                    f"[...document.querySelectorAll('{names}')].map((e) => e.textContent).join()"
                )
