"""State-space corrections: RTCM SSR and IGS SSR (message 4076), both ways."""

from dgps.formats.rtcm3.ssr.layouts import NUMBERS
from dgps.formats.rtcm3.ssr.reader import SsrReader
from dgps.formats.rtcm3.ssr.writer import encode_ssr

__all__ = ["NUMBERS", "SsrReader", "encode_ssr"]
