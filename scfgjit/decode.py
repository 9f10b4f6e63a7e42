"""`python -m scfgjit.decode [MODEL] < source > translations`"""

import sys

from scfgjit.cli.main import main

if __name__ == "__main__":
    main(["decode", *sys.argv[1:]])
