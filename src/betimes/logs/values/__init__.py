"""What the text in a cell means: numbers, dates, spans and kinds of column."""
