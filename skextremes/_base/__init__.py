"""What all estimators share: the public members, the score, intervals and persistence."""
