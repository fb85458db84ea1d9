"""From a CSV file or a workbook to a grid of cells, and back. No heading has a meaning here."""
