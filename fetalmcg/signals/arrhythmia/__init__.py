"""The rhythm stage: P waves on their own, and a name for each stretch of beats."""
