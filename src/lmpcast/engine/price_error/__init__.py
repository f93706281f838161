"""The market model's own error, learned from recorded prices."""
