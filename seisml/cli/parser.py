"""An argument parser whose errors are ours."""

import argparse
from typing import NoReturn

from seisml.errors import InputError


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")
