"""The road Hawkes models, of counts by cell and bin."""
