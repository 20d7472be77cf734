"""File formats: from bytes to a header and chunks of cells, whatever the cells mean."""
