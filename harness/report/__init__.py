"""What people read: terminal output, HTML pages, plots and CSV files. Private."""
