# dgps rover --config rover.yaml
# Every key is also a flag, and flags win. Paths are relative to this file.
version: 1

input: serial:///dev/ttyACM0?baud=115200&setup=ublox   # or tcp://HOST:PORT

# RTCM 3 (/BASE) or RTCM 2.3 (/BASE_DGPS). Further links stand in when one fails.
corrections:
  - ntrip://127.0.0.1:2101/BASE
  # - ntrips://me@caster.example.org/NEAR?password_file=/etc/dgps/password

# .csv, .pos, .nmea, .gpx or .geojson. A restart adds to them.
# Under systemd the only place to write is /var/lib/dgps-rover.
output: [track.csv]

nmea_listen: 127.0.0.1:10110                  # gpsd tcp://127.0.0.1:10110
# nmea: ["serial:///dev/ttyUSB0?baud=38400"]  # a plotter or an autopilot
# forward: serial:///dev/ttyACM0              # the corrections, to the receiver's own solver

mask: 10       # degrees
max_age: 60    # seconds; with older corrections the fix is `single`
wait: 0.5      # seconds that an epoch may wait for the base's; 0 for the least delay
# systems: GE
# static: true             # only if the antenna stands still
# status: 127.0.0.1:8102   # the page, /status.json and /metrics
