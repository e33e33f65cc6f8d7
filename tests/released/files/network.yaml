# dgps network --config network.yaml
# SIGHUP reads this file again, for new positions, users and limits.
version: 1

# `ecef` is the antenna, in metres. All stations must be in one frame, and rovers come out in it.
# Without `ecef` the master takes the position in the station's own stream.
stations:
  DELF:
    input: tcp://127.0.0.1:5001
    ecef: [3924687.247, 301133.259, 5001911.187]
  EIJS:
    input: tcp://127.0.0.1:5002
    ecef: [4023086.040, 400395.363, 4916655.711]
  ROVN:
    input: tcp://127.0.0.1:5003
    ecef: [3859571.305, 413008.158, 5044091.939]
  WSRA:
    input: tcp://127.0.0.1:5004
    ecef: [3828735.862, 443305.244, 5064885.182]
  # ROOF:
  #   input: ntrip://me@caster.example.org:2101/ROOF?password_file=/etc/dgps/password

listen: 127.0.0.1:2101  # this machine only; "[::]:2101" serves the network
# status: 127.0.0.1:8103  # the status page
# users: users.json  # without it, anyone who reaches the port may read; see `dgps user`

# interval: 1  # seconds; no shorter than that of the slowest station
# wait: 0.5  # seconds that an epoch waits for a late station
# carrier: true  # serve /VRS_CARRIER too, for `dgps rover` and RTKLIB
# wide_area: false  # leave /SSR out
