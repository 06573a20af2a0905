"""Files and their cells, turned into the records of `data`."""
