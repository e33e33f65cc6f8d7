"""NTRIP 1 and 2 (RTCM 10410) as bytes in and values out, for both ends of a connection."""
