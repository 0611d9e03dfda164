#!/usr/bin/env python3
"""Django's commands. Embedded Postgres and Redis are started for the command if they are not running."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

if __name__ == "__main__":
    if find_spec("fetalmcg_deploy") is None:  # not the project's Python: let ./run find or make it
        os.execv(
            sys.executable, [sys.executable, str(Path(__file__).resolve().with_name("run")), "manage", *sys.argv[1:]]
        )

    from fetalmcg_deploy.cli import main

    sys.exit(main(["manage", *sys.argv[1:]]))
