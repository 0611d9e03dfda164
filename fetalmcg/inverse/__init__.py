"""From an averaged beat and a lead field to the cardiac vector."""
