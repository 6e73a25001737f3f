"""The review that follows every fit: each reason to distrust it, and what to do about it.

Thresholds are set so that clean records of 40 values, with shapes from -0.2 to 0.3, raise a doubt
under 3% of the time. ``python -m tests.studies doubts`` measures that, on other settings too.
"""
