"""Programs that some tests need."""

import os
import shutil

import pytest


def missing(what):
    """A visible skip on a developer's machine, and a failure in CI."""
    if os.environ.get("CI"):
        pytest.fail(f"{what} is required in CI")
    pytest.skip(f"{what} is not available")


def program(*names):
    return next(filter(None, map(shutil.which, names)), None) or missing(names[0])
