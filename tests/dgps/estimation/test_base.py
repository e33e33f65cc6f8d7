import subprocess
from dataclasses import replace
from datetime import date

import numpy as np

from dgps.corrections import RangeCorrections
from dgps.estimation.corrections.base import Base
from dgps.estimation.options import Options
from dgps.files.recording import Recording
from dgps.gpstime import SECOND_NS, calendar_ns, noon_ns
from dgps.navigation import Navigation
from dgps.observations import Observations, Station
from tests.pairs import CARDEDEU, GEONET, pair
from tests.support import program, shared


def corrected(name, epochs, edit=None):
    both = pair(name).first(epochs).edit(base=edit)
    block = Observations.concatenate([e for e in both.base if isinstance(e, Observations)])
    return Base(both.navigation(), both.facts["base_ecef"], Options(systems="G")).correct(block)


def test_our_corrections_are_those_that_a_novatel_base_sent(tmp_path):
    log, rinex = shared("data/streams/testglo.rtcm2"), tmp_path / "base.obs"
    command = [program("convbin"), "-r", "rtcm2", "-tr", "2009/12/18", "23:20:00", "-v", "3.04"]
    subprocess.run([*command, "-o", rinex, log], check=True, capture_output=True)
    navigation = Navigation()
    for event in Recording([shared("data/streams/testglo.rtcm3")], noon_ns(date(2009, 12, 18))):
        navigation.add(event)
    sent = list(Recording([log], calendar_ns(2009, 12, 18, 23, 20)))
    ecef_m = next(e.antenna_ecef_m for e in sent if isinstance(e, Station) and e.antenna_ecef_m)
    base = Base(navigation, ecef_m, Options(systems="G", smoothing=False))
    block = Observations.concatenate([e for e in Recording([rinex]) if isinstance(e, Observations)])
    ours = {round(m.time_ns / SECOND_NS): m for (m,) in base.correct(block).ranges(0)}

    differences_m = []
    for theirs in (e for e in sent if isinstance(e, RangeCorrections)):
        mine = ours[-(-theirs.time_ns // SECOND_NS)]  # that base rounds its Z-count down
        _, here, there = np.intersect1d(mine.satellite, theirs.satellite, return_indices=True)
        difference_m = (mine.prc_m[here] - theirs.prc_m[there])[mine.iod[here] == theirs.iod[there]]
        differences_m += list(difference_m - difference_m.mean())
    rms_m = np.sqrt(np.mean(np.square(differences_m)))
    assert len(differences_m) > 500
    assert rms_m < 0.05


def test_the_clock_and_its_drift_are_out_of_the_corrections():
    corrections = corrected(GEONET, 120)
    assert np.ptp(corrections.clock_m) > 1e6  # this receiver's clock runs free
    assert np.nanmax(np.abs(corrections.code_m[..., 0])) < 60
    assert np.abs(corrections.code_rate_m_per_s[..., 0]).max() < 0.05


def test_the_rate_carries_a_correction_forward():
    def ramp(block):  # 5 cm/s on one satellite, as selective availability once gave
        drift_m = 0.05 * block.epoch * (block.satellite == 5)
        cycles = drift_m * np.where(block.signal // 32 == 1, 1575.42e6, 1227.6e6) / 299_792_458
        return replace(
            block, code_m=block.code_m + drift_m, phase_cycles=block.phase_cycles + cycles
        )

    def alike(block):
        return ramp(block.select_rows(block.signal // 32 <= 2))

    corrections = corrected(CARDEDEU, 100, alike)
    prc_m, rrc = corrections.code_m[..., 0], corrections.code_rate_m_per_s[..., 0]
    error_m = prc_m[60] + 30 * rrc[60] - prc_m[90]
    assert np.nanmax(np.abs(prc_m[60] - prc_m[90])) > 1.3
    assert np.nanmedian(np.abs(error_m)) < 0.1
    assert abs(error_m[np.searchsorted(corrections.grid.satellites, 5)]) < 0.2


def test_a_setting_satellite_does_not_step_the_others():
    whole = corrected(CARDEDEU, 100)
    gone = whole.grid.satellites[::2]
    fewer = corrected(
        CARDEDEU, 100, lambda b: b.select_rows(~(np.isin(b.satellite, gone) & (b.epoch >= 50)))
    )
    assert abs(fewer.clock_m[50] - whole.clock_m[50]) < 0.05
