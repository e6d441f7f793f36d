"""`python -m rtproc`."""

from rtproc.app.cli import main

main()
