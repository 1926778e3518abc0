"""From a table's rows to a catalogue of events. Start with `read_catalogue`."""
