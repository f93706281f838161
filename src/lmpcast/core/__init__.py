"""What is known of a market, and one run from it. There is no event loop here."""
