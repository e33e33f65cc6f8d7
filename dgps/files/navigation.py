"""The files of `--nav` and `--sp3`, as one Navigation."""

import logging

from dgps.ephemeris import Ephemeris
from dgps.errors import DgpsError, FormatError
from dgps.files.recording import Recording
from dgps.gpstime import describe
from dgps.navigation import Navigation
from dgps.orbits.differences import estimate_antennas
from dgps.orbits.precise import PreciseOrbits
from dgps.settings.shared import OrbitSettings, SkySettings
from dgps.signals import SATELLITES_PER_SYSTEM, SOLVED_SYSTEMS, SYSTEM_NAMES, SYSTEMS

log = logging.getLogger(__name__)


def load_navigation(settings: OrbitSettings, *, estimate_offsets: bool = True) -> Navigation:
    """Antenna offsets that `--antex` lacks are estimated from the broadcast, unless told not to."""
    navigation = _from_products(settings)
    for path in settings.nav:
        recording, found = Recording([path], settings.near_ns, systems=settings.systems), False
        for event in recording:
            navigation.add(event)
            found |= isinstance(event, Ephemeris)
        if not (found or recording.ephemeris_records or settings.systems != SOLVED_SYSTEMS):
            raise FormatError(f"{path}: holds no ephemerides; --nav takes a navigation file")
    if navigation.precise and estimate_offsets:
        estimate_antennas(navigation.broadcast, navigation.precise)
        _tell_of_lacking_systems(navigation, navigation.precise)
    return navigation


def time_hint_ns(settings: SkySettings, navigation: Navigation) -> int | None:
    """What dates a recording that does not hold its week: `--date`, else the ephemerides."""
    toes_ns = sorted(ephemeris.toe_ns for ephemeris in navigation.broadcast.ephemerides)
    return settings.near_ns or (toes_ns[len(toes_ns) // 2] if toes_ns else None)


def missing_ephemerides(
    name: str, span_ns: tuple[int, int], navigation: Navigation, systems: str
) -> DgpsError:
    """The fault of a recording that covers `span_ns` and found no orbits."""
    toes_ns = [ephemeris.toe_ns for ephemeris in navigation.broadcast.ephemerides]
    held, remedy = "there are none", "navigation file with --nav"
    if navigation.precise:
        remedy = "orbits with --sp3, or leave it out"
        held = "the precise orbits cover {} to {}".format(
            *map(describe, navigation.precise.span_ns)
        )
    elif toes_ns:
        held = (
            f"the {len(toes_ns)} given cover {describe(min(toes_ns))} to {describe(max(toes_ns))}"
        )
    return DgpsError(
        f"{name}: ephemerides are missing for {describe(span_ns[0])} to {describe(span_ns[1])} "
        f"(systems {systems}): {held}; give that day's {remedy}"
    )


def _tell_of_lacking_systems(navigation: Navigation, precise: PreciseOrbits) -> None:
    heard = {each.satellite // SATELLITES_PER_SYSTEM for each in navigation.broadcast.ephemerides}
    if lacking := sorted(heard - set(precise.systems.tolist())):
        first, last = map(describe, precise.span_ns)
        names = ", ".join(SYSTEM_NAMES[SYSTEMS[system]] for system in lacking)
        log.info("--sp3 covers %s to %s; broadcast orbits serve for %s", first, last, names)


def _from_products(settings: OrbitSettings) -> Navigation:
    if not (settings.sp3 or settings.antex):
        return Navigation()
    from dgps.files.precise import load_antennas, load_precise

    antennas = load_antennas(settings.antex) if settings.antex else None
    navigation = Navigation(load_precise(settings.sp3, antennas) if settings.sp3 else None)
    navigation.antennas = antennas
    return navigation
