"""Text for people, the same in the terminal and in reports."""

import math


def printable(text: str) -> str:
    """Keep text from files and instruments from steering the terminal."""
    return "".join(c if c.isprintable() else " " for c in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def clock_time(seconds: float) -> str:
    """Hours:minutes:seconds, never below zero."""
    if not math.isfinite(seconds):
        return "?"
    minutes, second = divmod(round(max(seconds, 0)), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def sentence(text: str) -> str:
    text = text.rstrip(".")
    return f"{text[:1].upper()}{text[1:]}." if text else ""


def by_reason(reasons: dict[str, str], but: str = "") -> list[str]:
    """Group names that share a reason, as in "capacity, energy (the reason)"."""
    return [
        f"{', '.join(name for name in reasons if reasons[name] == reason)} ({reason})"
        for reason in dict.fromkeys(reasons.values())
        if reason != but
    ]
