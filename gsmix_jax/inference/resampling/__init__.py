"""The bootstrap, and the fitting of many data sets that it rests on."""
