"""Reading plant logs as historians, loggers and spreadsheets write them."""
