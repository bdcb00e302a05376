"""Case tables: from the cells of a file or a DataFrame to checked cases."""
