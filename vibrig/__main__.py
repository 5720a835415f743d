"""`python -m vibrig`."""

from vibrig.cli import main

if __name__ == "__main__":
    main()
