"""zipfit examples"""

from pathlib import Path

import click

from zipcli.cli.options import Command, completer
from zipcli.cli.paths import typed_path
from zipcli.cli.streams import print_text
from zipcli.messages import ZipfitError, listed
from zipcli.settings.kinds import FOLDER
from zipcli.system.files import bytes_writer, write_files

_PACKAGE = Path(__file__).resolve().parent.parent


def _bundled_files() -> dict[str, bytes]:
    """An installed copy carries them inside the package; a checkout has them beside it."""
    root = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent
    files = {path.name: path.read_bytes() for path in sorted((root / "example_data").iterdir())}
    for path in sorted((root / "templates").glob("*.toml")):
        files[path.name] = path.read_bytes().replace(b"../example_data/", b"")
    return files


@click.command(cls=Command)
@click.argument(
    "name",
    metavar="[FOLDER]",
    default="zipfit-examples",
    type=typed_path,
    shell_complete=completer(FOLDER),
)
def examples(name: str) -> None:
    """Copy out the example data and templates.

    They go into FOLDER, or zipfit-examples if none is given. A file that you have changed is
    never replaced.
    """
    folder = Path(name)
    files = {folder / name: content for name, content in _bundled_files().items()}
    if changed := [
        p.name for p, content in files.items() if p.is_file() and p.read_bytes() != content
    ]:
        raise ZipfitError(
            f"{folder} already has a different {listed(changed)}. Nothing was copied: name another "
            "folder, or move those files away."
        )
    write_files({path: bytes_writer(content) for path, content in files.items()})
    print_text(
        f"Copied {len(files)} files to {folder}. CREDITS.md there describes the data. Try:\n"
        f"  zipfit run {folder / 'long1990.csv'} --y Articles --xz Female,MentorArts\n"
    )
