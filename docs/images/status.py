"""Draws base-status.png and rover-status.png: python -m docs.images.status

The data are the Nagoya pair of Taro Suzuki's MatRTKLIB, played through a real base and rover.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from tests.browser import open_page
from tests.link_support import wait_until
from tests.processes import Services
from tests.support import case

folder, about = case("pairs/nagoya_mosaic_1m")
files, nav = (folder / about["base"], folder / about["rover"]), folder / about["nav"][0]
with TemporaryDirectory() as scratch, Services(Path(scratch)) as start:
    replay = start.replay(*files, speed=4, options=("--nav", nav))
    common = "--date", "2024-06-24"
    base = start.base(replay.links[0], "--base-ecef", *about["base_ecef"], *common)
    corrections = "--corrections", base.mountpoint("BASE")
    rover = start.rover(replay.links[1], *corrections, "--points", "points.csv", *common)
    for name, service, epochs in ("base", base, 200), ("rover", rover, 260):
        path = Path(__file__).with_name(f"{name}-status.png")
        with open_page(service.url, height=400) as page:
            wait_until(lambda epochs=epochs: len(rover.rows()) >= epochs)
            page.wait_for("document.querySelector('#sky circle.mark')")
            page.screenshot(path)
        Image.open(path).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(path)
