"""Results for Python programs: labelled data frames, and plots of them."""
