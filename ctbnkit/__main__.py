"""`python -m ctbnkit`"""

import sys

from ctbnkit.cli import main

if __name__ == "__main__":
    sys.exit(main())
