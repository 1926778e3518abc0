"""The Lightning side: the module, its batches, callbacks and the fit."""
