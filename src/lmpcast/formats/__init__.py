"""Users' files, in and out: cases, tables, messages, paths, snapshots and exports."""
