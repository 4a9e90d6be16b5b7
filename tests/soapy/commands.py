"""Runs many commands in one process, which saves most of their time. Each one's messages end with "status N".

Usage: commands.py JSON, which lists pairs of a command's words and the settings of its emulated radio.
"""

import json
import os
import sys

from mimoblind_cli.main import main

for words, radio in json.loads(sys.argv[1]):
    os.environ.update({f"B210_{key.upper()}": str(value) for key, value in ({"fault": ""} | radio).items()})
    sys.argv = ["mimoblind", *map(str, words)]
    print(f"status {main()}", file=sys.stderr, flush=True)
