"""A small disk of its own, to fill."""

import errno
import subprocess
from contextlib import contextmanager


@contextmanager
def small_disk(folder):
    """Yields whether it is there: mounting takes privileges."""
    folder.mkdir(exist_ok=True)
    command = ["mount", "-t", "tmpfs", "-o", "size=1m", "lipgrad-test", folder]
    is_mounted = subprocess.run(command, capture_output=True).returncode == 0
    try:
        yield is_mounted
    finally:
        if is_mounted:
            subprocess.run(["umount", "--lazy", folder], check=True)


def fill(folder, leave=0):
    with (folder / "ballast").open("ab", buffering=0) as file:
        try:
            for _ in range(1000):
                file.write(bytes(4096))
        except OSError as error:
            assert error.errno == errno.ENOSPC  # noqa: PT017
        file.truncate(file.tell() - leave)
