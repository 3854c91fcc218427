"""Jobs for worker processes, which have to be able to import them."""

import os
import time

from heatflex.errors import InputError


def nap(seconds):
    time.sleep(seconds)
    return seconds, os.getpid()


def refuse_or_nap(seconds):
    if not seconds:
        raise InputError("no time given")
    time.sleep(seconds)


def die(_):
    os._exit(9)
