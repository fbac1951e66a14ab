"""The outside programs that tests start: a broker, Prometheus, a browser."""

import os
import shutil

import pytest


def find_program(name):
    """The program's path, or `None`. Debian keeps servers in sbin, which a user's PATH may lack."""
    return shutil.which(name) or shutil.which(name, path="/usr/local/sbin:/usr/sbin")


def require_program(name):
    """The program's path. Without it the test is skipped, or fails where `CI` is set."""
    path = find_program(name)
    if path is None:
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up(f"needs the program {name}")
    return path
