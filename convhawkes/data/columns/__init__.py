"""What each column of an event table means: its time, place, count or precision."""
