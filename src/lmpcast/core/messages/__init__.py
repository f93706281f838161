"""What goes over the wire, in both directions. Nothing here does I/O."""
