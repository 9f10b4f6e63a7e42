"""The command line, `scfgjit COMMAND ...`.

`main` picks the command. Each command is a module of its name with two functions:
`add_arguments(parser)` declares its flags, and `run(options)` does its work. `run` imports the
heavy modules itself, so that `--help` and a mistyped flag are answered at once.
"""
