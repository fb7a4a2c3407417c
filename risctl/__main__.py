"""`python -m risctl`."""

from risctl.cli import main

if __name__ == "__main__":
    main()
