"""`python -m lmpcast` is the `lmpcast` command."""

from lmpcast.streamer.cli import main

main()
