# `dgps base` reads base.yaml from the current folder; `dgps base --config FILE` any other.
# `dgps base --check` says what would be served. SIGHUP reads this file again.
version: 1

input: serial:///dev/ttyACM0?baud=115200&setup=ublox
name: "BASE"  # rovers ask for /BASE_DGPS (RTCM 2.3) or /BASE (RTCM 3)
listen: 127.0.0.1:2101  # this machine only; "[::]:2101" serves the network
# status: 127.0.0.1:8101  # the status page
# users: users.json  # without it, anyone who reaches the port may read; see `dgps user`

# The antenna's position. Any error in it goes straight into every rover.
# With none here the base takes the saved survey, else the position in the receiver's stream,
# else it surveys itself, to a few metres. `dgps survey --base` does ten times better.
# base_ecef: [3924687.247, 301133.259, 5001911.187]  # the antenna itself, in metres
# base_llh: [51.9861173, 4.3875841, 74.36]  # or the marker: degrees, and ELLIPSOIDAL height
# antenna_height: 0.05  # above the marker; added to base_llh only
# survey: BASE.survey.json
# survey_time: 300  # seconds

# station_id: 0
# antenna_type: ADVNULLANTENNA
# messages: 1006(10),1008(10),1013(10),1033(10),1230(10),MSM7,EPH(30)  # periods in seconds

# outputs:
#   community:
#     to: ntrip://:PASSWORD@caster.example.org:2101/MOUNT  # a list gives stand-ins
#     messages: 1006(10),1033(10),1230(10),MSM4
#   radio:
#     to: serial:///dev/ttyUSB0?baud=9600
#     format: rtcm2
#   lan:
#     listen: 127.0.0.1:2103  # plain TCP

# A folder for the receiver's own bytes, a file a day; under systemd, /var/lib/dgps-base/raw.
# raw_log: raw
# raw_log_days: 30
# raw_log_mb: 2000
