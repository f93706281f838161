"""Read the formats that grids are exchanged in, PSS/E RAW first among them, through powerio."""
