# dgps replay --config replay.yaml
# Plays recordings in step, as live receivers. Paths are relative to this file.
version: 1

files: [base.rtcm3, rover.ubx]                # raw logs or RINEX, compressed or not
listen: [127.0.0.1:5001, 127.0.0.1:5002]      # one address for each file

speed: 1            # times real speed
wait: true          # start only when every address has a client, so that nothing is missed
# nav: [brdc.rnx]   # ephemerides to send along with RINEX observations
# date: 2024-05-17  # the day of a log that does not hold its week
