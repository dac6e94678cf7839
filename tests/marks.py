"""Marks for some of a test's parameters."""

import pytest


def long(*values):
    """These run only under `make test LONG=1`."""
    return [pytest.param(value, marks=pytest.mark.long) for value in values]
