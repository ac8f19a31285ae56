"""Files in and out: tables, data, submissions and exports."""
