"""Units as files spell them."""

_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_SPELT = {"milli": "m", "micro": "u", "nano": "n", "pico": "p", "femto": "f", "tesla": "t", "volts": "v", "volt": "v"}

SIGNAL_UNITS = "fT, pT, nT, T, uV, mV or V"
METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}


def signal_unit(text: str) -> tuple[str, float] | None:
    """("T" or "V", the factor to it), or None if `text` is neither a field nor a voltage."""
    text = text.strip().lower()
    for word, short in _SPELT.items():
        text = text.replace(word, short)
    if text[-1:] in ("t", "v") and text[:-1] in _PREFIXES:
        return text[-1].upper(), _PREFIXES[text[:-1]]
    return None
