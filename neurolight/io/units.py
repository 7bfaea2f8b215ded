"""Lengths as image metadata gives them."""

import math

_MICROMETRES_PER_UNIT = {
    name: factor
    for names, factor in [
        ("pm picometer picometre", 1e-6),
        # The Angstrom sign's lower case is this letter too, and ImageJ writes the escape.
        ("angstrom \u00e5ngstr\u00f6m \u00e5 \\u00c5 \\u212b", 1e-4),
        ("nm nanometer nanometre", 1e-3),
        # The micro sign, the Greek mu, and the escape that ImageJ writes for the first.
        ("um \u00b5m \u03bcm \\u00b5m micron micrometer micrometre", 1.0),
        ("mm millimeter millimetre", 1e3),
        ("cm centimeter centimetre", 1e4),
        ("dm decimeter decimetre", 1e5),
        ("in inch inches", 25_400.0),
        ("m meter metre", 1e6),
    ]
    for name in names.split()
}


def is_newly_known(unit: str | None) -> bool:
    """Whether earlier releases took a length in this unit for no length."""
    return micrometres(1, unit) in (1e-6, 1e-4, 1e5)


def micrometres(length: float | str | None, unit: str | None) -> float | None:
    """Convert `length`. None unless it is a positive number in a unit of length."""
    name = str(unit).strip().lower()
    factor = _MICROMETRES_PER_UNIT.get(name) or _MICROMETRES_PER_UNIT.get(name.removesuffix("s"))
    if factor is None or length is None:
        return None
    try:
        size = float(length) * factor
    except (TypeError, ValueError):
        return None
    # Nine digits give 0.3 back for a length that was stored as 1 / 0.3 or as 300 nm.
    return float(f"{size:.9g}") if 0 < size < math.inf else None
