"""`python -m ivstation`."""

from ivstation.cli import main

if __name__ == "__main__":
    main()
