"""The labels of a smile's points by delta."""

import re

_ATM = re.compile(r"atm[fs]?(vol|iv|mid)?|atthemoney|dns|50d(elta)?")
_KINDS = {
    "call": "c|call",
    "put": "p|put",
    "reversal": "rr|riskreversal",
    "butterfly": "bf|fly|butterfly|str|strangle",
}
_SIZE = r"(\d\d?)(?:d|delta|δ)?"
_WINGS = {
    kind: re.compile(rf"(?:{_SIZE}(?:{words})|(?:{words})d?{_SIZE})(?:vol|iv)?")
    for kind, words in _KINDS.items()
}


def read_wing(label: str) -> tuple[str, int] | None:
    """The kind and the delta, in percent, of a label such as 25DP, RR10 or ATM."""
    key = re.sub(r"[\W_]", "", label.lower())
    if _ATM.fullmatch(key):
        return "atm", 0
    matches = ((kind, pattern.fullmatch(key)) for kind, pattern in _WINGS.items())
    return next(((kind, int(match[1] or match[2])) for kind, match in matches if match), None)


def signed_delta(kind: str, size: int) -> str | None:
    """In percent, below zero for a put, and 0 at the money. None for a spread of vols."""
    return {"atm": "0", "call": str(size), "put": str(-size)}.get(kind)


def as_delta(cell: str) -> str:
    """A label as its number, and any other cell as it is."""
    wing = read_wing(cell)
    return (wing and signed_delta(*wing)) or cell
