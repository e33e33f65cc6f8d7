"""A base station without its sockets: from a receiver's events to corrections and RTCM."""
