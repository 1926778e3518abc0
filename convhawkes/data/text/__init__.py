"""From strings to numbers and times, however they are spelled."""
