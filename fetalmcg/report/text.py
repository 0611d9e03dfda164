"""A result in a few lines, for a terminal."""

from fetalmcg.result import Result


def summary(result: Result) -> str:
    lines = ["Simulated data."] * result.simulated
    if result.maternal and result.maternal.heart_rate_bpm:
        lines.append(f"Mother: {result.maternal.heart_rate_bpm:.0f} bpm")
    for fetus in result.fetuses:
        line = f"Fetus {fetus.label}: {len(fetus.beats_s)} beats"
        if fetus.heart_rate_bpm:
            line += f", {fetus.heart_rate_bpm:.0f} bpm"
        if vector := fetus.vector:
            interval = (
                " (95% interval {:.0f} to {:.0f})".format(*vector.peak_interval_nAm) if vector.peak_interval_nAm else ""
            )
            line += f"; peak {vector.peak_nAm:.0f} nAm{interval}, {vector.conductor}, quality {vector.quality}"
        lines.append(line)
    return "\n".join([*lines, *(f"Warning: {warning}" for warning in result.warnings), result.notice])
