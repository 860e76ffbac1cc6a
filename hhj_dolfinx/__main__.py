"""``python -m hhj_dolfinx``."""

import sys

from hhj_dolfinx.cli import main

sys.exit(main())
