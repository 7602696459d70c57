"""`python -m seisml`."""

import sys

from seisml.cli import main

sys.exit(main())
