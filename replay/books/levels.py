"""The price levels of many books, followed through their changes for the top of each.

Each side of a book is a treap, so a change costs the logarithm of its depth. All share one pool of
nodes. A node's key is its price, negated for a bid, so that the best level is always the leftmost.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from tickhawk.engine.arrays import Floats, Ints
from tickhawk.engine.jit import hot, kernel, signed, unsigned
from tickhawk.engine.ticks import BOOK
from tickhawk.replay.books.changes import SET, Changes

Links: TypeAlias = NDArray[np.int32]
"""Node n's children stand at 2n and 2n + 1. Node 0 is no node: its places hold the first free node
and the number in use. The roots stand at the end: book b's bids at −2b − 1, its asks at −2b − 2."""

_FREE, _USED = 0, 1
_KEY, _SIZE = 0, 1

INCOMPLETE = (
    "it removes orders from before its start, so the rebuilt top of the book may lack some; "
    "for a whole book, read from the start of the day or from a snapshot"
)


class Levels:
    """Memory follows the number of levels that hold size."""

    def __init__(self) -> None:
        self._nodes: Floats = np.zeros((1, 2))
        self._links: Links = np.zeros(2, np.int32)

    def follow(self, changes: Changes, books: Ints, peers: Ints) -> Floats:
        """The top of each row's book after the changes up to that row; a line for each of `BOOK`.

        `peers` has an entry for every book: the next in a ring of those that make one top together.
        """
        self._reserve(len(changes), len(peers))
        tops = np.empty((len(BOOK), len(books)))
        _follow(changes, books.astype(np.int64), peers, self._nodes, self._links, tops)
        return tops

    def _reserve(self, more: int, books: int) -> None:
        count = len(self._nodes)
        children, roots = self._links[: 2 * count], self._links[2 * count :]
        lacking = int(children[_USED]) + more + 1 - count
        if lacking <= 0 and len(roots) >= 2 * books:
            return
        new = np.zeros((max(lacking, count // 2) if lacking > 0 else 0, 2), np.int32)
        if len(new):
            new[:, 0] = np.arange(count + 1, count + len(new) + 1)
            new[-1, 0], children[_FREE] = children[_FREE], count
            self._nodes = np.concatenate([self._nodes, np.zeros(new.shape)])
        new_roots = np.zeros(max(2 * books - len(roots), 0), np.int32)
        self._links = np.concatenate([children, new.ravel(), new_roots, roots])


@hot
def _priority(node: int) -> int:
    mixed = unsigned(node) * unsigned(0x9E3779B97F4A7C15)
    return signed((mixed ^ mixed >> unsigned(29)) * unsigned(0xBF58476D1CE4E5B9))


@hot
def _remove(links: Links, link: int) -> None:
    """Put the merger of a node's children in its place."""
    node = signed(links[link])
    left, right = signed(links[2 * node]), signed(links[2 * node + 1])
    while left and right:
        if _priority(left) > _priority(right):
            links[link], link = left, 2 * left + 1
            left = signed(links[link])
        else:
            links[link], link = right, 2 * right
            right = signed(links[link])
    links[link] = left + right
    links[2 * node], links[_FREE] = links[_FREE], node
    links[_USED] -= 1


@hot
def _insert(nodes: Floats, links: Links, link: int, key: float, size: float) -> None:
    """Go down to where the new node's priority belongs, and split what is there by its key."""
    new = signed(links[_FREE])
    links[_FREE] = links[2 * new]
    links[_USED] += 1
    nodes[new, _KEY], nodes[new, _SIZE] = key, size
    node = signed(links[link])
    while node and _priority(node) > _priority(new):
        link = 2 * node + (key > nodes[node, _KEY])
        node = signed(links[link])
    links[link], lower, higher = new, 2 * new, 2 * new + 1
    while node:
        if nodes[node, _KEY] < key:
            links[lower], lower = node, 2 * node + 1
            node = signed(links[lower])
        else:
            links[higher], higher = node, 2 * node
            node = signed(links[higher])
    links[lower] = links[higher] = 0


@hot
def _apply(changes: Changes, at: int, nodes: Floats, links: Links) -> None:
    change = changes[at]
    roots, side, size = -2 * signed(change["book"]), signed(change["side"]), change["size"]
    for cleared in range(1, 3):
        while change["how"] & cleared and links[roots - cleared]:
            _remove(links, roots - cleared)
    if not side or np.isnan(change["price"]):
        return
    link, key = roots - side, change["price"] * (2 * side - 3)
    node = signed(links[link])
    while node and nodes[node, _KEY] != key:
        link = 2 * node + (key > nodes[node, _KEY])
        node = signed(links[link])
    if node and not change["how"] & SET:
        size += nodes[node, _SIZE]
    # A size of NaN is a level whose size is not known.
    if size <= 0:
        if node:
            _remove(links, link)
    elif node:
        nodes[node, _SIZE] = size
    else:
        _insert(nodes, links, roots - side, key, size)


@kernel
def _follow(
    changes: Changes, books: Ints, peers: Ints, nodes: Floats, links: Links, tops: Floats
) -> None:
    at = 0
    for row in range(len(books)):
        while at < len(changes) and changes[at]["row"] <= row:
            _apply(changes, at, nodes, links)
            at += 1
        for side in range(1, 3):
            key, size, book = np.nan, np.nan, books[row]
            while True:
                node = signed(links[-2 * book - side])
                while node and links[2 * node]:
                    node = signed(links[2 * node])
                if node and nodes[node, _KEY] == key:
                    size += nodes[node, _SIZE]
                elif node and not nodes[node, _KEY] > key:
                    key, size = nodes[node, _KEY], nodes[node, _SIZE]
                book = peers[book]
                if book == books[row]:
                    break
            tops[side - 1, row], tops[side + 1, row] = key * (2 * side - 3), size
    for rest in range(at, len(changes)):
        _apply(changes, rest, nodes, links)
