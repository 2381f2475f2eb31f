import sys
from contextlib import suppress
from pathlib import Path

if __name__ == "__main__":
    # `python -m` searches the working folder first, where a user may have a random.py. It is
    # needed only if zipfit itself was found there.
    with suppress(OSError):  # the folder may have been removed
        if Path(sys.path[0]) == Path.cwd() != Path(__file__).parent.parent:
            del sys.path[0]

    from zipcli.cli import main

    main()
