"""`python -m rfsim` is the `rfsim` command."""

from rfsim.app.cli import main

if __name__ == "__main__":
    main()
