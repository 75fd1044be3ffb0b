"""The `echodrive` command."""

from service.cli.commands import main as main
