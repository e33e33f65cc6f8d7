"""Serial, TCP and NTRIP endpoints that reconnect by themselves."""
