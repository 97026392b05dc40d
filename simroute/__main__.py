"""The entry point of ``python -m simroute``."""

from simroute.cli.main import main

if __name__ == "__main__":
    main()
