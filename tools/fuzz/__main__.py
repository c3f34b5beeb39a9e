"""``python -m tools.fuzz``."""

from tools.fuzz.campaign import main

if __name__ == "__main__":
    main()
