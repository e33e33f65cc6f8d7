"""The NTRIP caster: on its own as `dgps caster`, or inside a base or a network.

A host's settings inherit `CasterSettings`. Inside `run_service`'s `start`:

    caster = Caster(the_reactor(), settings)
    base = caster.add_local("BASE", RTCM3, identifier="Roof", ecef_m=antenna_ecef_m)
    dgps = caster.add_local("BASE_DGPS", RTCM2, ecef_m=antenna_ecef_m)
    vrs = caster.add_per_client("VRS", RTCM3, on_position=moved, on_leave=left)
    caster.start()
    on_stop(caster.stop)
    StatusServer(settings.status, 8101, caster.status, caster.metrics)

    base.publish(epoch)          # bytes that hold whole frames; they pass untouched
    vrs.send(clients, epoch)     # to any of the clients that `moved(client)` has named

A host's mountpoints are listed and accept clients from the start. They are public unless there is
a users file; an entry of the same name under `mountpoints` overrides that. `Mountpoint.ecef_m` may
be set later, as when a survey ends. A `Client` is hashable; its `position` is its latest `Gga`.
`on_leave` follows `on_position`, once, and never from within `send`. On SIGHUP, read the settings
again and pass them to `caster.reload`, which changes nothing if it raises.
"""

from base_station.caster.caster import Caster
from base_station.caster.client import Client
from base_station.caster.contents import RTCM2, RTCM3
from base_station.caster.mountpoint import Mountpoint, PerClientMountpoint
from base_station.caster.settings import CasterSettings

__all__ = [
    "RTCM2",
    "RTCM3",
    "Caster",
    "CasterSettings",
    "Client",
    "Mountpoint",
    "PerClientMountpoint",
]
