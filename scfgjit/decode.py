"""Make `python -m scfgjit.decode [MODEL] < source > translations` run `scfgjit decode`."""

import sys

from scfgjit.cli.main import main

if __name__ == "__main__":
    main(["decode", *sys.argv[1:]])
