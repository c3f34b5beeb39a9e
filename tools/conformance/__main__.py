"""``python -m tools.conformance``."""

from tools.conformance.answers import main

if __name__ == "__main__":
    main()
