"""`python -m rfsim` is the `rfsim` command."""

from rfsim.cli.main import main

if __name__ == "__main__":
    main()
