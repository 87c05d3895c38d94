"""`python -m training`. Worker processes import their work from `command.py`."""

import sys

from .command import main

try:
    main()
except FileNotFoundError as error:
    sys.exit(str(error))
