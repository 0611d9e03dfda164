"""Zero-phase filtering and decimation in one pass through the frequency domain."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from fetalmcg.threads import in_threads, spans

_BLOCK_S = 60

Response = Callable[[np.ndarray], np.ndarray]


def filtered(data: np.ndarray, rate: float, response: Response, memory_s: float, factor: int = 1) -> np.ndarray:
    """Every `factor`th sample of `data` after `response`, whose impulse response dies out within `memory_s`."""
    count = -(-data.shape[1] // factor)
    margin = int(memory_s * rate / factor) + 1
    step = -(-count // -(-count // int(_BLOCK_S * rate / factor + 1)))
    size = fft.next_fast_len(step + 2 * margin, real=True)
    gain = (response(fft.rfftfreq(size, factor / rate)) / factor).astype(np.float32)
    out = np.empty((len(data), count), np.float32)

    def work(rows: slice) -> None:
        whole = np.empty((rows.stop - rows.start, (count + size) * factor), np.float32)
        for row, padded in zip(data[rows], whole, strict=True):
            _extend(bridged(row), padded, margin * factor)
        for span in spans(count, step):
            block = whole[:, span.start * factor :][:, : size * factor]
            spectrum = fft.rfft(block)[:, : len(gain)] * gain
            out[rows, span] = fft.irfft(spectrum, size)[:, margin : margin + span.stop - span.start]

    in_threads(work, spans(len(data), 8))
    return out


def bridged(row: np.ndarray) -> np.ndarray:
    """Straight lines across missing samples."""
    if np.isfinite(row.sum()):
        return row
    present = np.flatnonzero(np.isfinite(row))
    return np.interp(np.arange(len(row)), present, row[present]) if len(present) else np.zeros_like(row)


def _extend(row: np.ndarray, padded: np.ndarray, start: int) -> None:
    """Mirror a row at both ends. Its offset goes first: single precision cannot afford it."""
    stop = start + len(row)
    np.subtract(row, row[len(row) // 2], out=padded[start:stop])
    ends = padded[start:stop]
    padded[:start] = np.pad(ends[: start + 1], (start, 0), "reflect")[:start]
    after = len(padded) - stop
    padded[stop:] = np.pad(ends[-after - 1 :], (0, after), "reflect")[-after:]
