"""`python -m gpuoncho`."""

from gpuoncho.cli.main import main

main()
