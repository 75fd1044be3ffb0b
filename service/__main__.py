"""`python -m service` is the `echodrive` command."""

from service.cli import main

main()
