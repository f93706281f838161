"""What people see: the live page, reports and terminal tables."""
