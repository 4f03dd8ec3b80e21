"""Tables that count, for pairs of sites, the rows in each two classes of exceedance."""
