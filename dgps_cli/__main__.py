from dgps_cli.main import main

raise SystemExit(main())
