"""python -m mimoblind_cli"""

import sys

from .main import main

sys.exit(main())
