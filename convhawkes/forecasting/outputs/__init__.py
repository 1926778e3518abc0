"""The files of a forecast, a format to a module.

`Forecast.write` calls `write(forecast, folder, page)` of every module here, in the order of their
names. Each writes whatever applies to that forecast, so a new format is one new file.
"""
