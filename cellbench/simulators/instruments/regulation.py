"""Where each kind of regulator settles against a voltage behind a resistance."""

import math
from typing import NamedTuple

from cellbench.simulators.instruments.instrument import Regulation


class Point(NamedTuple):
    current_a: float
    """Into the battery."""
    regulation: Regulation


def current_at_power_a(power_w: float, emf_v: float, resistance_ohm: float) -> float:
    """Return the current that puts a signed power into a source; -inf if it cannot give that."""
    discriminant = emf_v * emf_v + 4 * resistance_ohm * power_w
    if discriminant < 0:
        return -math.inf
    return (math.sqrt(discriminant) - emf_v) / (2 * resistance_ohm)


def hold_voltage(
    level_v: float, lowest_a: float, highest_a: float, emf_v: float, resistance_ohm: float
) -> Point:
    wanted_a = (level_v - emf_v) / resistance_ohm
    if lowest_a < wanted_a < highest_a:
        return Point(wanted_a, "CV")
    return Point(min(max(lowest_a, wanted_a), highest_a), "CC")


def hold_current(
    level_a: float, highest_v: float, lowest_a: float, emf_v: float, resistance_ohm: float
) -> Point:
    """A voltage limit below the battery's voltage wins: the unit sinks, down to `lowest_a`."""
    at_limit_a = (highest_v - emf_v) / resistance_ohm
    if level_a <= at_limit_a:
        return Point(level_a, "CC")
    return Point(max(at_limit_a, lowest_a), "CV")


def supply(level_v: float, level_a: float, emf_v: float, resistance_ohm: float) -> Point:
    """One quadrant: it never sinks."""
    if level_v < emf_v:
        return Point(0.0, "UR")
    return hold_voltage(level_v, 0.0, level_a, emf_v, resistance_ohm)


def limit_power(
    point: Point, lowest_w: float, highest_w: float, emf_v: float, resistance_ohm: float
) -> Point:
    limit_w = highest_w if point.current_a >= 0 else lowest_w
    at_power_a = current_at_power_a(limit_w, emf_v, resistance_ohm) if limit_w else 0.0
    return Point(at_power_a, "CP") if abs(at_power_a) < abs(point.current_a) else point


def drawn_a(mode: Regulation, level: float, emf_v: float, resistance_ohm: float) -> float:
    """Return what a load in this mode would like to draw."""
    if mode == "CC":
        return level
    if mode == "CV":
        return (emf_v - level) / resistance_ohm
    if mode == "CP":
        return -current_at_power_a(-level, emf_v, resistance_ohm)
    return emf_v / (level + resistance_ohm)
