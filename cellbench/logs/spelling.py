"""What the way a number is written can and cannot tell. Cycle tables use this too."""

from collections.abc import Sequence

EITHER_MARK = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"  # 1,234 has decimals, or thousands

_ROWS_TO_SHOW_A_FORMAT = 5


def looks_cut(last: str, others: Sequence[str]) -> bool:
    """Judge the number that ends a file without a line end, by those above it."""
    last, others = last.lower(), [text.lower() for text in others]
    if last.endswith(tuple(".,+-e")):
        return True
    # Only the loss of an exponent, or of its digits, can make a value larger.
    exponents = [len(text.partition("e")[2]) for text in others if "e" in text]
    is_usual = bool(exponents) and ("e" in others[-1] or 2 * len(exponents) > len(others))
    if is_usual and last.strip("+-0.,") and len(last.partition("e")[2]) < min(exponents):
        return True
    tails = {_tail_length(text) for text in others}
    if len(others) < _ROWS_TO_SHOW_A_FORMAT or len(tails) > 1:
        return False
    return _tail_length(last) < min(tails)


def _tail_length(number: str) -> int:
    """Count the characters from the last point or comma on."""
    at = max(number.rfind("."), number.rfind(","))
    return len(number) - at if at >= 0 else 0
