"""Numbers as people and spreadsheets write them."""

import re

# A typeset minus or dash, and Fortran's exponent letter.
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "D": "e", "d": "e"})
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf|infinity)", re.IGNORECASE | re.ASCII)


def parse_number(text: str) -> float | None:
    """The value of a number written with a decimal point, or None."""
    text = text.strip()
    if not _NUMBER.fullmatch(text):
        text = text.translate(_PLAIN)
        if not _NUMBER.fullmatch(text):
            return None
    return float(text)
