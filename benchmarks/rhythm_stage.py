"""What naming the rhythm and measuring the intervals add to a session, and how that grows up to an hour.

python benchmarks/rhythm_stage.py
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from measures import seconds
from signal_stage import STANDARD

from fetalmcg import stages
from fetalmcg.signals.autonomic import autonomic_of
from fetalmcg.signals.averaging import Separated
from fetalmcg.signals.findings import findings_of
from fetalmcg.simulate.session import simulate

AN_HOUR = 15  # standard sessions


def rhythm_stage(averaged: Separated) -> None:
    readings = stages.name_rhythms(averaged)
    waves = stages.delineate(averaged, readings=readings)
    rates = stages.measure_variability(averaged.beats, readings=readings)
    for name, reading in readings.items():
        heart = averaged.by_name[name]
        findings_of(heart, reading, waves[name], averaged.beats_of_others(name))
        autonomic_of(rates[name], reading.rhythms, heart.heart.actogram.sizes)


def separated(inputs: stages.Inputs) -> Separated:
    cleaned = stages.clean(inputs)
    return stages.average(cleaned, stages.detect_beats(cleaned))


def main() -> None:
    for rhythm in (None, "wenckebach"):
        with tempfile.TemporaryDirectory() as scratch:
            inputs = stages.read(simulate(replace(STANDARD, rhythm=rhythm)).save(Path(scratch)))
        compare(rhythm or "sinus", inputs)


def compare(name: str, inputs: stages.Inputs) -> None:
    averaged = separated(inputs)
    added, before = seconds(lambda: rhythm_stage(averaged)), seconds(lambda: separated(inputs))
    print(f"{name}: {added:.2f} s, {added / before:.2f} times the stages before it")
    long = separated(replace(inputs, recording=replace(inputs.recording, data=np.tile(inputs.recording.data, AN_HOUR))))
    print(f"  {AN_HOUR} times the length: {seconds(lambda: rhythm_stage(long)) / added:.1f} times the time")


if __name__ == "__main__":
    main()
