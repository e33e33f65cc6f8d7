"""RTCM 2.3 range corrections (RTCM 10402.3), both ways."""

from dgps.formats.rtcm2.decoder import Rtcm2Decoder
from dgps.formats.rtcm2.encoder import Rtcm2Encoder, Rtcm2Stream

__all__ = ["Rtcm2Decoder", "Rtcm2Encoder", "Rtcm2Stream"]
