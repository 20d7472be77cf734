"""Tables of lifetimes: their columns, censoring flags and subgroups."""
