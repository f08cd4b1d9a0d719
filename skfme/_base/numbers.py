"""Numbers as text.

`number` is for messages and printed results. `decimal` and `fixed` are for figures,
the report and tables for a paper, whose readers may not know ``1e-05``.
"""

import math

MINUS = "\N{MINUS SIGN}"


def number(value: float, digits: int = 4) -> str:
    """Return `digits` significant digits, but no cut integers."""
    if 10**digits <= abs(value) + 0.5 < 1e15:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"  # adding 0.0 turns -0.0 into 0.0


def typed_number(value: float) -> str:
    """Show a number that a user typed whole, and round one such as a multiple of SD."""
    is_typed = math.isclose(float(f"{value:.7g}"), value, rel_tol=1e-13)
    return number(value, 7 if is_typed else 4)


def decimal(value: float, digits: int = 3) -> str:
    """Return `digits` significant digits in plain decimals, but no cut integers.

    An exponent is used only where the zeros would be too many to count.

    >>> decimal(-9.771e-05), decimal(12345.6), decimal(0.5), decimal(3e-12)
    ('-0.0000977', '12,346', '0.5', '3e-12')
    """
    if not 1e-9 <= abs(value) < 1e15:
        return f"{value + 0.0:.{digits}g}"
    text = fixed(value, decimal_places(value, digits))
    return text.rstrip("0").rstrip(".") if "." in text else text


def decimal_places(value: float, digits: int) -> int:
    """Return how many places show `digits` significant digits of a value."""
    if not 0 < abs(value) < math.inf:
        return 0
    return max(0, digits - 1 - math.floor(math.log10(abs(value))))


def fixed(value: float, places: int, sign: bool = False) -> str:
    """Return so many decimal places, so that the numbers of a list line up.

    >>> fixed(1234.5, 2), fixed(-0.001, 2), fixed(3, 1, sign=True)
    ('1,234.50', '0.00', '+3.0')
    """
    value = round(float(value), places) + 0.0
    return f"{value:{'+' if sign and value else ''},.{places}f}"


def share(part: float, whole: float) -> str:
    """Return a percentage that is 0% or 100% only if it is exactly that."""
    if 0 < part < 0.005 * whole:
        return "under 1%"
    return "over 99%" if 0.995 * whole <= part < whole else f"{part / whole:.0%}"
