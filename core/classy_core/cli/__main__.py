import sys

from classy_core.cli import main

sys.exit(main())
