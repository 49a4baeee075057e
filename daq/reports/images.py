"""Photographs and logos. Each is drawn anew, which leaves behind its GPS position and whatever else it held."""

import hashlib
import io
import warnings

from PIL import Image, ImageOps

from analysis import InputError

LARGEST_IMAGE_MB = 15
# A 108-megapixel phone is refused: decoding it would take over 300 MB.
_MOST_PIXELS = 65_000_000
_PHOTO_PX, _LOGO_PX = 1400, 800


def photograph(content: bytes) -> tuple[str, bytes]:
    """The id under which it is stored, and a JPEG of at most 1400 pixels a side."""
    image = _upright(content, _PHOTO_PX)
    on_white = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image).convert("RGB")
    on_white.save(buffer := io.BytesIO(), "JPEG", quality=82)
    return hashlib.sha256(buffer.getvalue()).hexdigest(), buffer.getvalue()


def logo_png(content: bytes) -> bytes:
    _upright(content, _LOGO_PX).save(buffer := io.BytesIO(), "PNG")
    return buffer.getvalue()


def read_image(path: str) -> bytes:
    """No more of the file than it takes to refuse one that is too large."""
    with open(path, "rb") as file:  # noqa: PTH123
        return file.read(LARGEST_IMAGE_MB * 2**20 + 1)


def _upright(content: bytes, longest_px: int) -> Image.Image:
    if len(content) > LARGEST_IMAGE_MB * 2**20:
        raise InputError(f"This picture is over the limit of {LARGEST_IMAGE_MB} MB. Save a smaller one.")
    try:
        with warnings.catch_warnings(action="ignore"):
            image: Image.Image = Image.open(io.BytesIO(content), formats=("JPEG", "PNG"))
            if image.width * image.height > _MOST_PIXELS:
                raise Image.DecompressionBombError
            image.draft("RGB", (longest_px, longest_px))
            image = ImageOps.exif_transpose(image).convert("RGBA")
    except Image.DecompressionBombError:
        raise InputError(
            f"This picture has over {_MOST_PIXELS // 10**6} megapixels. Save a smaller one."
        ) from None
    except (OSError, ValueError, SyntaxError):
        raise InputError("This is not a whole JPEG or PNG picture. Save it as one of those.") from None
    image.thumbnail((longest_px, longest_px))
    image.info.clear()
    return image
