"""Read PSS/E RAW files: powerio reads the records, once they are checked and made whole."""
