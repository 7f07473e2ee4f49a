"""Sort the entries of v, y and c into blocks, one for each place.

The blocks are worked on all at once, so a vector becomes an array with a column for each block and
a row for each *slot*, such as a compartment. A block with fewer entries is padded with zeros.

An entry that belongs to no one place is in the *border*: a shared control, the level of a peak, or
a limit on a sum over the places. A narrow problem is a single block, which has no border.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from epilib._jax import IN_RANGE, Array

BORDER = -1  # in place of a block's number
LEFT_OUT = -2  # likewise, for an entry that needs no unknown in the Newton system


class Slots(NamedTuple):
    """Where the entries of one vector are."""

    entry: Array  # by slot and block, the index in the vector; padding is one past the last
    position: Array | None  # by index, the flat position in the slots; None if that is the index
    border: Array  # the indices that are in the border

    @classmethod
    def of(cls, block: np.ndarray, count: int) -> "Slots":
        """Lay out a vector, given the block of each entry and the number of blocks."""
        index, is_inside = np.arange(len(block)), block >= 0
        slot = pd.Series(block).groupby(block).cumcount().to_numpy()
        entry = np.full((slot[is_inside].max(initial=-1) + 1, count), len(block))
        position = np.where(is_inside, slot * count + block, entry.size)
        entry.flat[position[is_inside]] = index[is_inside]
        is_in_order = np.array_equal(entry.ravel(), index)
        return cls(entry, None if is_in_order else position, index[block == BORDER])


class Blocks(NamedTuple):
    """The layout of v, y and c. The costates are laid out like y, and the multipliers like c.

    One unknown of the border may serve many steps, as a held control or a total does.
    """

    v: Slots
    y: Slots
    c: Slots
    unknown: Array  # by step and border entry (those of v, y and c in turn), its unknown's number


def to_slots(vector: Array, slots: Slots) -> jax.Array:
    """Turn the last axis of an array into the two axes of slots and blocks."""
    if slots.position is None:
        return jnp.reshape(vector, vector.shape[:-1] + slots.entry.shape)
    return _with_zero(vector).at[..., slots.entry].get(**IN_RANGE)


def from_slots(values: Array, slots: Slots, border: Array | None = None) -> jax.Array:
    """Do the reverse of `to_slots`. The border's entries are 0 unless they are given."""
    vector = jnp.reshape(values, (*values.shape[:-2], slots.entry.size))
    if slots.position is None:
        return vector
    vector = _with_zero(vector).at[..., slots.position].get(**IN_RANGE)
    return vector if border is None else vector.at[..., slots.border].set(border)


def _with_zero(vector: Array) -> jax.Array:
    return jnp.concatenate([vector, jnp.zeros((*vector.shape[:-1], 1))], axis=-1)
