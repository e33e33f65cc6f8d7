"""RTCM 3 (RTCM 10403.3), both ways.

The names below load on first use, so that a caster, which only frames, never imports numpy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dgps.formats.rtcm3.decoder import Rtcm3Decoder
    from dgps.formats.rtcm3.rates import MessageRates
    from dgps.formats.rtcm3.stream import Rtcm3Stream

__all__ = ["MessageRates", "Rtcm3Decoder", "Rtcm3Stream"]
_MODULES = {"MessageRates": "rates", "Rtcm3Decoder": "decoder", "Rtcm3Stream": "stream"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
