"""The per-pixel work of writing UFMF. Importing this compiles it, or loads it from the cache."""

from typing import Any

import numpy as np
from numba import int64, types, uint8, uint16, void

from tody.compiling import compiled
from tody.formats.pixels import Image

PATCH_HEADER_BYTES = 8
_MAX_PATCHES = 65_535
_TILE = 8  # One 64-bit word holds the counts of a tile's columns.
# So many differing pixels in a tile are an animal, not noise, and it gets a margin of one tile
# for faint parts such as wings and legs.
_ANIMAL_PIXELS = 4
_MEAN_SHIFT = 3  # The mean moves an eighth of the way, which leaves a quarter of the noise.
_LASTING_UPDATES = 32

# A read-only type also takes writable images, so no frame causes another compilation.
_IMAGE = types.Array(uint8, 2, "C", readonly=True)


@compiled(uint8[:, ::1](_IMAGE, _IMAGE, uint8))
def _tiles_to_store(image: Image, background: Image, tolerance: int) -> Image:
    """Flags with a border of one tile all round."""
    height, width = image.shape
    tile_rows, tile_columns = -(-height // _TILE), -(-width // _TILE)
    store = np.zeros((tile_rows + 2, tile_columns + 2), np.uint8)
    words = np.zeros(tile_columns, np.uint64)
    counts = words.view(np.uint8)
    for tile_row in range(tile_rows):
        words[:] = 0
        for y in range(tile_row * _TILE, min(height, (tile_row + 1) * _TILE)):
            seen, known = image[y], background[y]
            for x in range(width):
                difference = np.uint8(max(seen[x], known[x]) - min(seen[x], known[x]))
                counts[x] += np.uint8(difference > tolerance)
        for tile_column in range(tile_columns):
            if words[tile_column]:
                store[tile_row + 1, tile_column + 1] = 1
                if counts[tile_column * _TILE :][:_TILE].sum() >= _ANIMAL_PIXELS:
                    store[tile_row : tile_row + 3, tile_column : tile_column + 3] = 1
    store[:, -1] = 0
    return store


@compiled()
def _put_patch(image: Image, x: int, y: int, width: int, height: int, out: Image) -> int:
    for field, value in enumerate((x, y, width, height)):
        out[2 * field], out[2 * field + 1] = value & 0xFF, value >> 8
    for row in range(height):
        source, target = image[y + row, x:], out[PATCH_HEADER_BYTES + row * width :]
        for column in range(width):
            target[column] = source[column]
    return PATCH_HEADER_BYTES + width * height


@compiled(int64(_IMAGE, uint8[::1]))
def pack_whole(image: Image, out: Image) -> int:
    """As pack_patches(), with the whole image as one patch."""
    out[0], out[1] = 1, 0
    origin: Any = np.int64(0)  # A plain 0 would compile _put_patch() a second time.
    return 2 + int(_put_patch(image, origin, origin, image.shape[1], image.shape[0], out[2:]))


@compiled(int64(_IMAGE, _IMAGE, uint8, uint8[::1]))
def pack_patches(image: Image, background: Image, tolerance: int, out: Image) -> int:
    """Put the patch count and the patches into `out`, and return their size in bytes.

    They cover every pixel that differs from the background by more than the tolerance, and are
    never larger than the whole image as one patch, which `out` must have room for.
    """
    height, width = image.shape
    store = _tiles_to_store(image, background, tolerance)
    size, patches = 2, 0
    for y in range(0, height, _TILE):
        flags = store[y // _TILE + 1, 1:]
        start = -1
        for tile_column in range(len(flags)):
            if flags[tile_column] and start < 0:
                start = tile_column * _TILE
            elif not flags[tile_column] and start >= 0:
                columns, rows = min(tile_column * _TILE, width) - start, min(_TILE, height - y)
                if patches == _MAX_PATCHES or size + PATCH_HEADER_BYTES + columns * rows > len(out):
                    return int(pack_whole(image, out))
                size += _put_patch(image, start, y, columns, rows, out[size:])
                patches += 1
                start = -1
    out[0], out[1] = patches & 0xFF, patches >> 8
    return size


@compiled(void(_IMAGE, uint8, uint16[:, ::1], uint8[:, ::1], uint8[:, ::1]))
def learn_background(
    image: Image, tolerance: int, mean: Image, streaks: Image, rounded_mean: Image
) -> None:
    """Update a running mean, held in 256ths of a gray level.

    A pixel far from the mean is ignored, so passing animals leave no trail, until it has been
    far for a long streak: then an animal has settled or left, and the pixel is taken as it is.
    """
    limit = np.int32(tolerance) << 8
    for y in range(image.shape[0]):
        seen, means, streak, rounded = image[y], mean[y], streaks[y], rounded_mean[y]
        for x in range(len(seen)):
            difference = np.int32((np.int32(seen[x]) << 8) - np.int32(means[x]))
            far = (difference > limit) | (difference < -limit)
            lasting = far & (streak[x] >= _LASTING_UPDATES)
            step = difference if lasting else np.int32(0 if far else difference >> _MEAN_SHIFT)
            streak[x] = streak[x] + 1 if far & (not lasting) else 0
            updated = np.uint16(means[x] + step)
            means[x] = updated
            rounded[x] = np.uint16(updated + 128) >> 8
