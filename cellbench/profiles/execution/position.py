"""Where a test is in its tree of blocks. Repeats are counted, never unrolled."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from cellbench.profiles.execution.meters import Extremes, Mark, Span
from cellbench.profiles.steps import Block, Step


@dataclass
class Place:
    """The place in one block."""

    index: int = 0
    passes_done: int = 0
    pass_ran_a_step: bool = False
    span: Span = field(default_factory=Span)
    doubted_passes: int = 0  # in a row, whose untrusted results would have ended the block

    @property
    def has_run(self) -> bool:
        return self.pass_ran_a_step or self.passes_done > 0


def span_from_json(data: dict[str, Any]) -> Span:
    return Span(Mark(*data["start"]), Extremes(**data["extremes"]), data.get("interruption", 0))


def span_as_json(span: Span) -> dict[str, Any]:
    return vars(span) | {"start": list(span.start), "extremes": vars(span.extremes).copy()}


def _place_from_json(data: dict[str, Any]) -> Place:
    span = span_from_json(data["span"])
    return Place(
        data["index"],
        data["passes_done"],
        data["pass_ran_a_step"],
        span,
        data.get("doubted_passes", 0),
    )


class Position:
    """`places` runs from the whole profile to the innermost block, and is empty at the end."""

    def __init__(self, root: Block, state: list[dict[str, Any]] | None = None) -> None:
        self.places = [Place()]
        if state is not None:
            self.places = [_place_from_json(each) for each in state]
        self.blocks = [root] if self.places else []
        for place in self.places[:-1]:
            inner = self.blocks[-1].items[place.index]
            if not isinstance(inner, Block):
                raise ValueError("a step stands where a block should")
            self.blocks.append(inner)

    def state(self) -> list[dict[str, Any]]:
        return [vars(place) | {"span": span_as_json(place.span)} for place in self.places]

    def find_step(
        self,
        now: Mark,
        is_over: Callable[[Block, int], bool],
        close: Callable[[Block, Span | None], None],
    ) -> Step | None:
        """Move into and out of blocks until a step is due, and return it.

        `is_over` is asked after each pass, with their count. `close` is told of each block left.
        """
        while self.places:
            block, place = self.blocks[-1], self.places[-1]
            if place.index < len(block.items):
                item = block.items[place.index]
                if isinstance(item, Step):
                    return item
                self.blocks.append(item)
                self.places.append(Place(span=Span(now)))
                continue
            passes = place.passes_done + 1
            # Where a pass skipped every step, nothing has changed and so would the next.
            if place.pass_ran_a_step and not is_over(block, passes) and passes < block.repeat:
                self.places[-1] = Place(0, passes, False, place.span, place.doubted_passes)
            else:
                close(block, place.span if place.has_run else None)
                self.leave(len(self.places) - 1)
        return None

    def leave(self, depth: int) -> None:
        """Move past the block at this depth; one deeper than the innermost means the step."""
        del self.places[depth:], self.blocks[depth:]
        if self.places:
            self.places[-1].index += 1

    @property
    def step(self) -> Step | None:
        """The one at this place, unless a block has yet to be entered or left."""
        items = self.blocks[-1].items[self.places[-1].index :] if self.places else ()
        return items[0] if items and isinstance(items[0], Step) else None

    def is_at_soak(self) -> bool:
        return self.step is not None and self.step.soak is not None

    def mark_step_run(self) -> None:
        for place in self.places:
            place.pass_ran_a_step = True
