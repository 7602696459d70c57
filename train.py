"""The same as `seisml train`."""

import sys

from seisml.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
