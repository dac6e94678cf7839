import sys

from betimes.cli import main

sys.exit(main())
