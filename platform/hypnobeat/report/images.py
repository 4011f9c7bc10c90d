"""Figures as part of a page."""

import base64
import io

from PIL import Image


def data_url(png: bytes) -> str:
    # Figures have few colours, and a palette makes them a third of the size.
    buffer = io.BytesIO()
    Image.open(io.BytesIO(png)).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(buffer, "png")
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
