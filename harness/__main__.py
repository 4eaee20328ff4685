"""python -m harness"""

import sys

from harness.tasks._main import main

if __name__ == "__main__":
    sys.exit(main())
