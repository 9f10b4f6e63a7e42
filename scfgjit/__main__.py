"""Make `python -m scfgjit COMMAND ...` run the command line, as the `scfgjit` program does."""

from scfgjit.cli.main import main

if __name__ == "__main__":
    main()
