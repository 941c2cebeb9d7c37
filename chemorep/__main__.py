from chemorep.cli.main import main

raise SystemExit(main())
