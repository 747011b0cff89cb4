"""`python -m flockstep` is the `flockstep` command."""

from flockstep.console.entry import main

if __name__ == "__main__":
    main()
