"""`python -m recon`."""

from .cli import main

main()
