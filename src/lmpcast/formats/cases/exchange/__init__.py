"""Read the formats that grids are exchanged in through powerio."""
