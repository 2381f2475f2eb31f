"""One specification over many data sets, groups or count columns."""
