"""Records in xarray objects and netCDF files, understood by the Climate and Forecast conventions.

xarray is slow to import, so the rest of the library imports the modules that need it only
when they are used.
"""
