import sys

from mrip.cli.main import main

sys.exit(main())
