"""`python -m convhawkes`, the same as the console script."""

from convhawkes.cli import main

if __name__ == "__main__":
    main()
