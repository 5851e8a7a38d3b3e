"""The folder of ``--latex``, in which a report replaces only the files of an earlier one."""

from collections.abc import Iterable
from pathlib import Path

from fastepi._files import atomic_write
from fastepi.cli.delivery import check_writable
from fastepi.cli.report.tex import FIRST_LINE, MAIN_FILE
from fastepi.errors import InputError

MODEL_FILE, PROOF_FILE = "report-model.toml", "report-proof.json"


def check_folder(name: str, page: str | None, inputs: Iterable[str | None]) -> None:
    """Refuse, before any work, a folder that cannot be written or would lose someone's file."""
    folder, used = Path(name).expanduser(), [page, *inputs]
    if not name.strip() or name.startswith("-"):
        raise InputError(f"--latex takes the name of a folder, not {name!r}.")
    if not folder.exists():
        check_writable(str(folder), [page])
        return
    if not folder.is_dir():
        raise InputError(f"Cannot write to {name}: it is not a folder.")
    for file in (MAIN_FILE, MODEL_FILE, PROOF_FILE):
        check_writable(str(folder / file), used)
    main = folder / MAIN_FILE
    if not (main.is_file() and main.read_bytes().startswith(FIRST_LINE.encode())):
        for path in (main, folder / MODEL_FILE, folder / PROOF_FILE, *folder.glob("report-*.pdf")):
            if path.exists():
                raise InputError(f"{path} is not from an earlier report. Choose another folder.")


def write_folder(name: str, files: dict[str, bytes]) -> str:
    """Write ``files``, and give the path of the main one."""
    folder = Path(name).expanduser()
    try:
        folder.mkdir(exist_ok=True)
        if PROOF_FILE not in files:  # an earlier one may be of another model
            (folder / PROOF_FILE).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write to {name}: {error.strerror}.") from error
    # The main file comes first, since it marks the others as a report's.
    for file in sorted(files, key=lambda file: file != MAIN_FILE):
        with atomic_write(folder / file) as temporary:
            temporary.write_bytes(files[file])
    return str(Path(name, MAIN_FILE))
