import sys

from mrip.cli import main

sys.exit(main())
