"""A state-space stream at a live rover: as its recording, matched by IOD and aged out."""

from dataclasses import replace

import numpy as np
import pytest

from dgps.corrections import CodeBiases, OrbitCorrections
from dgps.estimation.options import Options
from dgps.formats.rtcm3 import Rtcm3Stream
from dgps.formats.rtcm3.ssr import encode_ssr
from dgps.gpstime import HOUR_NS, SECOND_NS
from dgps.simulation import Sky, simulate
from dgps.solutions import Mode, Solutions
from rover.live.pipeline import Pipeline
from tests.link_support import wait_until
from tests.processes import Services
from tests.wide_area_support import USER, errors_m, simulated, simulated_stream

SHORT = 60, 5  # seconds in all, and between epochs


def with_old_biases(stream):
    """As JAXA's service does it: after every orbit, biases that are tagged hours back."""
    biases = next(each for each in stream if isinstance(each, CodeBiases))
    biases = replace(biases, time_ns=biases.time_ns - 2 * HOUR_NS, interval_s=10_800)
    return [part for e in stream for part in [e, biases][: 1 + isinstance(e, OrbitCorrections)]]


def live(network, stream, epochs):
    blocks = []
    pipeline = Pipeline(network.navigation, Options(systems="G"), lambda _, f: blocks.append(f))
    pipeline.hear_base(stream, 0)
    for at in range(len(epochs)):
        pipeline.hear_receiver([epochs[at : at + 1]], at)
        pipeline.solve(at)
    return pipeline, Solutions.concatenate(blocks)


@pytest.mark.parametrize("false_start_s", [None, 5000])
def test_biases_tagged_hours_back_cost_no_message(false_start_s):
    network = simulated(*SHORT)
    stream = with_old_biases(network.decode(simulated_stream(*SHORT)))
    whole = network.solve(USER.name, stream)
    if false_start_s:
        ahead = [replace(e, time_ns=e.time_ns + false_start_s * SECOND_NS) for e in stream]
        stream = ahead + stream
    pipeline, fixes = live(network, stream, network.epochs[USER.name])
    assert (fixes.mode == Mode.DGPS).all() and pipeline.base_ns == fixes.time_ns[-1]
    assert errors_m(fixes, whole.ecef_m).max() < 1e-3


def test_the_command_follows_the_iod_and_ages_the_stream_out(tmp_path):
    network = simulated(*SHORT)
    start_ns = network.epochs[USER.name].time_ns[0]
    sent = []
    for each in network.decode(simulated_stream(*SHORT)):
        time_s = (each.time_ns - start_ns) // SECOND_NS
        if isinstance(each, OrbitCorrections) and time_s in (15, 20):
            each = replace(each, iod=each.iod ^ 64)  # ephemerides that the receiver has not heard
        sent += [encode_ssr(each)] * int(time_s <= 30)
    own = b"".join(map(Rtcm3Stream(USER.station).encode, simulate(Sky(), USER, *SHORT)))

    with Services(tmp_path) as start:
        links = start.serve(own), "--corrections", start.serve(b"".join(sent))
        rover = start.rover(*links, "--max-age", 10, "--wait", 3, "--date", "2024-05-15")
        rows = wait_until(lambda: len(rows := rover.rows()) == 12 and rows)
        rover.stop()
    assert "".join(row["mode"][0] for row in rows) == "dddssddddsss"
    assert [float(row["age_s"]) for row in rows[6:9]] == [0, 5, 10]
    assert "maximum age" in rover.log
    ecef_m = np.array([[row[axis] for axis in ("x_m", "y_m", "z_m")] for row in rows], float)
    assert np.linalg.norm(ecef_m - USER.ecef_m, axis=1).max() < 4
