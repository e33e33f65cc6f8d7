# dgps caster --config configs/caster.yaml          docs/caster.md explains every key.
# SIGHUP reads this file, the users and the certificate again.

listen: 127.0.0.1:2101            # "[::]:2101" serves the world, on IPv4 and IPv6
# tls_listen: "[::]:2102"
# tls_certificate: fullchain.pem
# tls_key: privkey.pem
# users: users.json               # dgps user add NAME --users users.json
# status: 127.0.0.1:8100          # /status.json and /metrics
# access_log: access.log
# redis: redis://127.0.0.1:6379   # share streams with every caster that uses this server

mountpoints:
  ROOF:
    source_password: change-me    # or env:NAME, or file:/path
    public: true                  # without this, only users may read it
    identifier: Delft
    country: NLD
  # COPY:
  #   relay: ntrip://me@caster.example.org:2101/MOUNT?password_env=UPSTREAM

limits:                           # these are the defaults
  header_bytes: 8192
  header_s: 10
  connections: 20000
  # connections_per_address: 256  # once set, it applies to loopback too
  failed_logins: 20               # from one address in a minute
  source_bytes_per_s: 250000
  source_silence_s: 30
  backlog_bytes: 262144
  backlog_s: 30
