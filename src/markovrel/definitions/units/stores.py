"""Spare parts in the event system: a one-for-one (base-stock) store for each part."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping

from markovrel.definitions.events import Assign, CrewQueue, Dequeue, Enqueue, Update, added
from markovrel.definitions.timing import Timing
from markovrel.definitions.units.lumping import Stock
from markovrel.expressions.tree import ONE, Expression, Name, Unary, call, joined, operation

ToCrew = Callable[[int, Expression], list[Update]]  # that many of a repair class have their part


class StoreEncoding:
    """The variables of one part, whose names begin with ``prefix``.

    ``orders`` counts what is on order. With a general lead time each order has its own clock, and
    so a variable that is 1 while it is out. ``short`` counts the units of each repair class that
    lack their part. The queue counts them too, and the two differ just while an event hands a part
    to a unit, which shows whose turn it was.
    """

    def __init__(
        self,
        stock: Stock,
        classes: Mapping[int, int],
        prefix: str,
        named: Callable[[str, Expression], Name],
    ):
        self.stock, self.orders = stock, f"{prefix}orders"
        users = len(set(classes.values()))  # each repair class leads to its unit
        self.short = {number: f"{prefix}short{number}" for number in classes}
        self.queue = CrewQueue(
            tuple(f"{prefix}line{i}" for i in range(users)),
            {number: f"{prefix}queued{number}" for number in classes},
            call("max", operation(stock.size, "-", Name(self.orders)), 0),
        )
        self.clocks = [] if stock.rate else [f"{prefix}out{i}" for i in range(stock.size + users)]
        self._first_free: list[Expression] = []
        taken: Expression = ONE
        for clock in self.clocks:
            self._first_free.append(operation(taken, "and", Unary("not", Name(clock))))
            taken = named("taken", operation(taken, "and", Name(clock)))
        queue = (*self.queue.positions, *self.queue.waiting.values())
        self.variables = [self.orders, *self.clocks, *self.short.values(), *queue]
        self._one_order = self._order(ONE)

    def _order(self, count: Expression) -> Assign:
        placed = {
            clock: operation(Name(clock), "+", joined("*", [count, is_first]))
            for clock, is_first in zip(self.clocks, self._first_free, strict=True)
        }
        return Assign({self.orders: operation(Name(self.orders), "+", count), **placed})

    def demand(self, number: int, count: Expression, to_crew: ToCrew) -> list[Update]:
        """A unit of a repair class needs a part if ``count`` is 1, and one is ordered at once."""
        queued, short = Name(self.queue.waiting[number]), self.short[number]
        served = operation(count, "-", operation(queued, "-", Name(short)))
        order = self._one_order if count == ONE else self._order(count)
        return [Enqueue(self.queue, number, count), *to_crew(number, served), order]

    def settle(self, number: int) -> Assign:
        """What ends a demand or a delivery for a repair class."""
        return Assign({self.short[number]: Name(self.queue.waiting[number])})

    def deliveries(self, to_crew: ToCrew) -> Iterator[tuple[str, Timing, Expression, list[Update]]]:
        """The place, timing, guard and updates of each event by which an order arrives."""
        updates: list[Update] = [added(self.orders, "-", ONE), Dequeue(self.queue)]
        for number, short in self.short.items():
            served = operation(Name(short), "-", Name(self.queue.waiting[number]))
            updates += [*to_crew(number, served), self.settle(number)]
        title, orders = f"delivery of {self.stock.part}", Name(self.orders)
        if self.stock.rate:
            timing = Timing(rate=str(orders * self.stock.rate), label="delivery")
            yield f"the {title}", timing, operation(orders, ">", 0), updates
        for i, clock in enumerate(self.clocks, 1):
            timing = Timing(time=self.stock.lead_time, clock=f"{title} {i}", label="delivery")
            yield f"the {title}", timing, Name(clock), [added(clock, "-", ONE), *updates]

    def describe(self, state: Mapping[str, int]) -> str:
        slots = [str(i) for i, clock in enumerate(self.clocks, 1) if state[clock]]
        which = f" (order {', '.join(slots)})" if slots else ""
        return f"{state[self.orders]} {self.stock.part} on order{which}"
