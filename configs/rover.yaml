# dgps rover --config rover.yaml
# Every key is also a flag, and flags win. Paths are relative to this file.
version: 1

input: serial:///dev/ttyACM0?baud=115200&setup=ublox   # or tcp://HOST:PORT

# RTCM 3 (/BASE) or RTCM 2.3 (/BASE_DGPS). Further links stand in when one fails.
corrections:
  - ntrip://127.0.0.1:2101/BASE
  # - ntrips://me@caster.example.org/NEAR?password_file=/etc/dgps/password

# .csv, .pos, .nmea, .gpx, .kml or .geojson. A restart adds to them.
# Under systemd the only place to write is /var/lib/dgps-rover.
output: [track.csv]
# points: points.csv     # for `dgps mark` and the page's button; points.geojson is kept too
# raw_log: raw           # a folder for the bytes of receiver and corrections, to solve again

# antenna_height: 2.0    # metres; positions are then of the mark under the pole
# base_crs: ETRS89       # the frame of the base's position
# crs: EPSG:25831        # adds easting, northing and altitude

nmea_listen: 127.0.0.1:10110                  # gpsd tcp://127.0.0.1:10110
# nmea: ["serial:///dev/ttyUSB0?baud=38400"]  # a plotter or an autopilot
# nmea: ["udp://192.168.5.255:9999"]          # farm guidance
# forward: serial:///dev/ttyACM0              # the corrections, to the receiver's own solver

mask: 10       # degrees
max_age: 60    # seconds; with older corrections the fix is `single`
wait: 0.5      # seconds that an epoch may wait for the base's; 0 for the least delay
# systems: GE
# static: true             # only if the antenna stands still
# status: 127.0.0.1:8102   # the page, /status.json and /metrics; 0.0.0.0:8102 for a phone
