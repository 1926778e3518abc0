"""The Lightning side: the modules, their callbacks and loggers, and the run that uses them."""
