"""A growing set of states, each a row of integer variables packed into the bits of a key."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from markovrel.numerics.arrays import DENSE, Array
from markovrel.numerics.jit import inlined, kernel

_WORD_BITS = 62
_DIRECT_BITS = 28  # the longest key that is ever its own place in the table
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, for Fibonacci hashing


class Columns(dict[str, Array]):
    """The variables in ``size`` states, as floats. Each is fetched when it is first looked up."""

    has_formulas = False  # whether an event system's formulas can be looked up too

    def __init__(self, size: int, fetch: Callable[[str], Array]):
        self.size, self._fetch = size, fetch

    def __missing__(self, name: str) -> Array:
        self[name] = values = self._fetch(name)
        return values

    def take(self, index: Array) -> Columns:
        taken = Columns(len(index), lambda name: self[name][index])
        taken.has_formulas = self.has_formulas
        return taken


class BitField(NamedTuple):
    """Where a variable lies in a key. It holds ``low`` to ``low + mask``."""

    word: int
    shift: int
    mask: int
    low: int

    def read(self, keys: Array) -> Array:
        values: Array = ((keys[self.word] >> self.shift) & self.mask) + self.low
        return values


class StateStore:
    """States numbered in the order in which they are added.

    Keys are int64 arrays of shape (words, states). A variable's field widens when a value falls
    outside it. A short key indexes the table directly, and a long one is hashed.
    """

    def __init__(self, origin: Mapping[str, int]):
        self.count = 0
        self.fields = {name: BitField(0, 0, 0, value) for name, value in origin.items()}
        self._keys = np.zeros((1, 64), dtype=np.int64)
        self._bits = 0
        self._rebuild(0)

    @property
    def keys(self) -> Array:
        return self._keys[:, : self.count]

    def columns(self, states: slice | Array) -> Columns:
        keys, fields = self.keys[:, states], self.fields
        return Columns(keys.shape[1], lambda name: fields[name].read(keys).astype(float))

    def values(self, name: str) -> Array:
        """A variable in every state, in the smallest type that holds it."""
        field = self.fields[name]
        reach = max(-field.low, field.low + field.mask + 1)
        return field.read(self.keys).astype(np.min_scalar_type(-reach))

    def widen(self, spans: Mapping[str, tuple[int, int]]) -> None:
        """Make room for these least and greatest values. Keys taken earlier become invalid."""
        windows = {}
        for name, (least, most) in spans.items():
            _, _, mask, low = self.fields[name]
            if least < low or most > low + mask:
                bottom, top = min(least, low), max(most, low + mask)
                wider = (1 << (top - bottom).bit_length()) - 1
                windows[name] = (wider, top - wider if least < low else bottom)
        if windows:
            self._repack(windows)

    def _repack(self, windows: Mapping[str, tuple[int, int]]) -> None:
        fields, word, shift = {}, 0, 0
        for name, old in self.fields.items():
            mask, low = windows.get(name, (old.mask, old.low))
            if shift + mask.bit_length() > _WORD_BITS:
                word, shift = word + 1, 0
            fields[name] = BitField(word, shift, mask, low)
            shift += mask.bit_length()
        keys = np.zeros((word + 1, self._keys.shape[1]), dtype=np.int64)
        for old, new in zip(self.fields.values(), fields.values(), strict=True):
            if new.mask:
                keys[new.word, : self.count] |= (old.read(self.keys) - new.low) << new.shift
        self.fields, self._keys, self._bits = fields, keys, word * _WORD_BITS + shift
        self._rebuild(self.count)

    def add_rows(self, rows: Array) -> Array:
        """As ``add``, for states given as (states, variables); it returns only their numbers."""
        spans = zip(rows.min(axis=0).tolist(), rows.max(axis=0).tolist(), strict=True)
        self.widen(dict(zip(self.fields, spans, strict=True)))
        keys = np.zeros((len(self._keys), len(rows)), dtype=np.int64)
        for field, values in zip(self.fields.values(), rows.T, strict=True):
            keys[field.word] |= (values - field.low) << field.shift
        return self.add(keys)[0]

    def rows(self, states: slice | Array | Sequence[int]) -> Array:
        """Some states as (states, variables)."""
        keys = self.keys[:, states]
        return np.column_stack([field.read(keys) for field in self.fields.values()])

    def add(self, keys: Array) -> tuple[Array, Array]:
        """The number of each key's state, and for each new state one place where it occurs."""
        if not self._direct and 2 * (self.count + keys.shape[1]) > len(self._table):
            self._rebuild(self.count + keys.shape[1])
        if self.count <= DENSE:
            return self._add(keys)
        # A state is the target of many edges, and most are known: only the new ones need a place.
        keys = np.ascontiguousarray(keys)
        numbers, places = _look_up(self._table, self._direct, self._keys, keys)
        new, firsts = self._add(keys.take(places, axis=1))
        _fill_in(numbers, new)
        return numbers, places[firsts]

    def _add(self, keys: Array) -> tuple[Array, Array]:
        if self._direct:
            numbers, firsts = self._claim(keys[0], keys)
            return numbers - 1, firsts
        numbers = np.empty(keys.shape[1], dtype=np.int32)
        waiting, slots, new = np.arange(keys.shape[1]), self._hash(keys), [np.empty(0, dtype=int)]
        while len(waiting):  # linear probing, all keys in step
            found, firsts = self._claim(slots, keys)
            numbers[waiting] = found = found - 1
            new.append(waiting[firsts])
            other = np.flatnonzero((self._keys.take(found, axis=1) != keys).any(axis=0))
            waiting, keys = waiting[other], keys.take(other, axis=1)
            slots = (slots[other] + 1) & (len(self._table) - 1)
        return numbers, np.concatenate(new)

    def _claim(self, slots: Array, keys: Array) -> tuple[Array, Array]:
        """Give each empty slot to one of the keys that want it; return what the slots hold."""
        found = self._table.take(slots)
        empty = np.flatnonzero(found == 0)
        wanted = slots[empty]
        self._table[wanted] = empty
        firsts = empty[self._table.take(wanted) == empty]
        firsts = firsts[np.argsort(slots[firsts])]  # near keys get near numbers: kind to the cache
        start, end = self.count, self.count + len(firsts)
        if end > self._keys.shape[1]:
            self._keys = np.pad(self.keys, ((0, 0), (0, end)))
        self._keys[:, start:end], self.count = keys.take(firsts, axis=1), end
        self._table[slots[firsts]] = np.arange(start + 1, end + 1)
        found[empty] = self._table.take(wanted)
        return found, firsts

    def _hash(self, keys: Array) -> Array:
        mixed = np.zeros(keys.shape[1], dtype=np.uint64)
        for word in keys:
            mixed = (mixed ^ word.view(np.uint64)) * _GOLDEN
            mixed ^= mixed >> np.uint64(32)
        unused = np.uint64(65 - len(self._table).bit_length())
        slots: Array = ((mixed * _GOLDEN) >> unused).view(np.int64)
        return slots

    def _rebuild(self, expected: int) -> None:
        """A new table, which holds each state's number plus one, and 0 in an empty slot."""
        hashed_bits = max(expected, 1024).bit_length() + 2
        self._direct = self._bits <= min(hashed_bits + 5, _DIRECT_BITS)
        self._table = np.zeros(1 << (self._bits if self._direct else hashed_bits), dtype=np.int32)
        slots = self.keys[0] if self._direct else self._hash(self.keys)
        entries = np.arange(1, self.count + 1, dtype=np.int32)
        while len(entries):
            free = self._table[slots] == 0
            self._table[slots[free]] = entries[free]
            left = self._table[slots] != entries
            entries, slots = entries[left], (slots[left] + 1) & (len(self._table) - 1)

    def finish(self, order: Array | None = None) -> None:
        """Drop what only ``add`` needs, and put the states in a new order if one is given."""
        self._keys = self.keys.copy() if order is None else self.keys.take(order, axis=1)
        del self._table


@kernel
def _look_up(table: Array, is_direct: bool, stored: Array, keys: Array) -> tuple[Array, Array]:
    """Each key's state, and the last place of each new key. The k-th from the end counts as −k."""
    words, size = keys.shape
    hashes, numbers = np.zeros(size, np.uint64), np.empty(size, np.int32)
    for word in range(words):
        for k in range(size):
            mixed = (hashes[k] ^ np.uint64(keys[word, k])) * _GOLDEN
            hashes[k] = mixed ^ (mixed >> np.uint64(32))
    # Loops with no branch let the processor wait for many slots at once.
    unused, waiting, left = _unused_bits(len(table)), np.empty(size + 1, np.int32), 0
    for k in range(size):
        numbers[k] = (
            table[np.uint64(keys[0, k]) if is_direct else hashes[k] * _GOLDEN >> unused] - 1
        )
    for k in range(size):
        is_other = numbers[k] < 0
        for word in range(0 if is_direct else words):
            is_other |= stored[word, max(numbers[k], 0)] != keys[word, k]
        waiting[left] = k
        left += is_other
    few_unused = _unused_bits(left + left // 2 + 2)
    met = np.zeros(1 << (64 - np.int64(few_unused)), np.int32)  # the new keys, by their place
    places, count = np.empty(size, np.int64), 0
    for k in waiting[:left][::-1]:
        mixed = hashes[k] * _GOLDEN
        if numbers[k] >= 0:
            numbers[k] = table[_probe(table, np.int64(mixed >> unused), stored, keys, k)] - 1
        if numbers[k] < 0:
            slot = _probe(met, np.int64(mixed >> few_unused), keys, keys, k)
            if not met[slot]:
                count += 1
                met[slot], numbers[k], places[size - count] = k + 1, -count, k
            numbers[k] = numbers[met[slot] - 1]
    return numbers, places[size - count :]


@kernel
def _unused_bits(slots: int) -> np.uint64:
    """The shift that turns a hash into a slot, in the smallest table with that many."""
    bits = 1
    while 1 << bits < slots:
        bits += 1
    return np.uint64(64 - bits)


@inlined
def _probe(table: Array, slot: Any, stored: Array, keys: Array, k: int) -> Any:
    """The slot that holds the k-th key, or else the empty one at which the search ends."""
    while table[slot]:
        word = 0
        while word < len(keys) and stored[word, table[slot] - 1] == keys[word, k]:
            word += 1
        if word == len(keys):
            break
        slot = (slot + 1) & (len(table) - 1)
    return slot


@kernel
def _fill_in(numbers: Array, new: Array) -> None:
    for k in range(len(numbers)):
        if numbers[k] < 0:
            numbers[k] = new[numbers[k]]
