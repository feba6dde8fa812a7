import os
import sys

# `python -m` puts the working folder first, where a user's random.py would hide Python's.
if not sys.flags.safe_path and sys.path[0] == os.getcwd():
    del sys.path[0]

from catpipe.cli import main

main()
