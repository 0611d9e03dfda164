"""What an analysis hands over: the result, and the evidence behind it."""
