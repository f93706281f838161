"""`python -m lmpcast` is the `lmpcast` command."""

from lmpcast.cli import main

main()
