"""Importing other people's clients, where the system allows it."""

import pytest


def client(module):
    """Return that module, or skip the test. pyserial's list of ports cannot load under Wine 8."""
    try:
        return pytest.importorskip(module)
    except AttributeError as error:
        if "CM_MapCrToWin32Err" not in str(error):
            raise
        pytest.skip(f"{module} needs CM_MapCrToWin32Err, which this version of Wine lacks")


def pymeasure(maker):
    """Return PyMeasure's instruments of one maker, or skip the test."""
    return client(f"pymeasure.instruments.{maker}")
