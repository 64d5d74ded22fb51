"""Where a test is in its tree of blocks. Repeats are counted, never unrolled."""

from dataclasses import dataclass

from cellbench.profiles.steps import Block, Step


@dataclass
class Place:
    """The place in one block. `start_ah` is the test's net charge when the block began."""

    index: int = 0
    passes_done: int = 0
    start_ah: float = 0.0
    pass_ran_a_step: bool = False


class Position:
    """`places` runs from the whole profile to the innermost block, and is empty at the end."""

    def __init__(self, root: Block, places: list[Place]) -> None:
        self.places = places
        self.blocks = [root] if places else []
        for place in places[:-1]:
            inner = self.blocks[-1].items[place.index]
            if not isinstance(inner, Block):
                raise ValueError("a step stands where a block should")
            self.blocks.append(inner)

    @property
    def step(self) -> Step:
        """The step that `find_step` found."""
        item = self.blocks[-1].items[self.places[-1].index]
        assert isinstance(item, Step)
        return item

    def find_step(self, net_ah: float) -> Step | None:
        """Move into and out of blocks until a step is due, and return it."""
        while self.places:
            block, place = self.blocks[-1], self.places[-1]
            if place.index < len(block.items):
                item = block.items[place.index]
                if isinstance(item, Step):
                    return item
                self.blocks.append(item)
                self.places.append(Place(start_ah=net_ah))
            # Where a pass skipped every step, nothing has changed and so would the next.
            elif place.pass_ran_a_step and place.passes_done + 1 < block.repeat:
                self.places[-1] = Place(0, place.passes_done + 1, place.start_ah)
            else:
                self.leave(len(self.places) - 1)
        return None

    def leave(self, depth: int) -> None:
        """Move past the block at this depth; one deeper than the innermost means the step."""
        del self.places[depth:], self.blocks[depth:]
        if self.places:
            self.places[-1].index += 1

    def mark_step_run(self) -> None:
        for place in self.places:
            place.pass_ran_a_step = True

    def depth_ended_by(self, net_ah: float) -> int | None:
        """Return the depth of the outermost block that has passed its charge."""
        for depth, place in enumerate(self.places):
            if abs(net_ah - place.start_ah) >= self.blocks[depth].charge_ah:
                return depth
        return None
