"""The same as `seisml infer`."""

import sys

from seisml.cli import main

if __name__ == "__main__":
    sys.exit(main(["infer", *sys.argv[1:]]))
