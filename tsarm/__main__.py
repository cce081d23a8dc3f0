"""`python -m tsarm`."""

import sys

from tsarm.cli.main import main

sys.exit(main())
